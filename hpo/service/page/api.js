// Calls to the service. The token is kept for this tab alone. A cookie would also go to every
// other port of the machine, and with other sites' requests.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export class Offline extends Error {}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token);
export const forgetToken = () => sessionStorage.removeItem("token");

async function send(path, { type, query, ...options } = {}) {
  const token = sessionStorage.getItem("token");
  if (!/^[ -~]+$/.test(token)) throw new Refusal(401, "No header can carry this token.");
  const headers = { Authorization: `Bearer ${token}`, ...(type && { "Content-Type": type }) };
  const url = `/api/${path}?${new URLSearchParams(query)}`;
  const response = await fetch(url, { ...options, headers }).catch(() => {
    throw new Offline("The service did not answer. Try again once it is back.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

const call = async (path, options) => (await send(path, options)).json();
const json = (body) => ({ method: "POST", type: "application/json", body: JSON.stringify(body) });
const yaml = (body) => ({ method: "POST", type: "application/yaml", body });
const ofRun = (...parts) => `runs/${parts.map(encodeURIComponent).join("/")}`;

export const listFolder = (path) => call("folders", { query: { path } });
export const draft = (source) => call("studies/draft", json(source));
export const edit = (study, changes) => call("studies/edit", json({ study, changes }));
export const preview = (study) => call("studies/preview", yaml(study));
export const estimate = (study) => call("studies/estimate", yaml(study));
export const submit = (name, study) => call("runs", { ...yaml(study), query: name ? { name } : {} });

export const listRuns = () => call("runs");
export const getRun = (run) => call(ofRun(run));
export const getStudy = async (run) => (await send(ofRun(run, "files", "study.yaml"))).arrayBuffer();
export const act = (run, action) => call(ofRun(run, action), { method: "POST" });
export const remove = (run) => send(ofRun(run), { method: "DELETE" });

export const compare = (runs, by) =>
  call("comparison", { query: [...runs.map((run) => ["run", run]), ["by", by]] });

export const predict = (run, decoder, request) =>
  call(ofRun(run, "searches", decoder, "predictions"), json(request));

// `files` are pairs of a name and a file. Options that are not set are left out.
function upload(files, options) {
  const query = files.flatMap(([name, file]) => Object.entries({ file: name, size: file.size }));
  query.push(...Object.entries(options).filter(([, value]) => value));
  const body = new Blob(files.map(([, file]) => file));
  return { method: "POST", type: "application/octet-stream", body, query };
}

export const predictUploads = (run, decoder, files, options) =>
  call(ofRun(run, "searches", decoder, "predictions", "uploads"), upload(files, options));

export const calibrate = (run, decoder, files, options) =>
  call(ofRun(run, "searches", decoder, "calibrations"), upload(files, { ...options, keep: true }));
