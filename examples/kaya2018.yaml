# The study of Bécares 2021. First: hpo fetch kaya2018
data:
  dataset: kaya2018
  root: ../data/kaya2018
search:
  candidates: 250
