# From the top folder: mkdocs serve --config-file .mkdocs.yml
site_name: splitmodel
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Coming from CVXPY: cvxpy.md
  - Atoms: atoms.md
  - Statuses and limits: statuses.md
  - Your own terms: own-terms.md
  - Graphs and stepsizes: graphs-and-stepsizes.md
  - Dask: dask.md
  - Performance: performance.md
  - The method: method.md
  - Repeating the paper: paper.md
  - API: api.md
  - Architecture: architecture.md
validation:
  anchors: warn
