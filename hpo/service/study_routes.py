"""The routes that lead to a study. Their docstrings are their descriptions in /openapi.json."""

from typing import Annotated

from fastapi import APIRouter, Query

from hpo.service import data_root, studies
from hpo.service.dependencies import STUDY_BODY, Estimating, Loading, RawStudy, TheService, refusals
from hpo.service.schemas import Draft, Edit, Edited, Estimate, Listing, Preview, Source

router = APIRouter()


@router.get("/folders")
def list_folder(
    service: TheService, path: Annotated[str, Query(description="From the data root.")] = ""
) -> Listing:
    """A folder's folders and recordings, without links that lead out of the data root."""
    return data_root.list_folder(service.data_root, path)


@router.post("/studies/draft")
def draft_study(service: TheService, source: Source, _: Loading) -> Draft:
    """Guess a study for a folder of recordings, as `hpo init` does."""
    return studies.draft(source, service.data_root)


@router.post("/studies/edit", responses=refusals(413))
def edit_study(service: TheService, asked: Edit) -> Edited:
    """Change keys in a study's text, keeping its comments, and check its keys and values."""
    return studies.edit(asked, service.data_root, service.queue.root)


@router.post("/studies/preview", responses=refusals(413), openapi_extra=STUDY_BODY)
def preview_study(service: TheService, raw: RawStudy, _: Loading) -> Preview:
    """Read a study's recordings, count their trials, and picture the first subject's."""
    study = studies.read(raw, service.data_root, service.queue.root)
    return studies.preview(study, service.data_root)


@router.post("/studies/estimate", responses=refusals(413), openapi_extra=STUDY_BODY)
def estimate_study(service: TheService, raw: RawStudy, _: Estimating) -> Estimate:
    """How long a study should take once it has its turn, as `hpo run --dry-run` says."""
    return studies.estimate(raw, service.data_root, service.queue)
