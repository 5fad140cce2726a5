# For conda, on any system:  conda env create -f environment.yml && conda activate mwtlib
name: mwtlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  # pip installs the very versions that the results were made with, as make does.
  - pip:
      - --constraint constraints.txt
      - cvxpy>=1.10,<1.11
      - jupyterlab>=4.2
      - matplotlib>=3.10
      - networkx>=3.3
      - numpy>=2.0
      - papermill>=2.6
      - pyscipopt>=6.0
      - scipy>=1.13
      - seaborn>=0.13.2
      # mwtlib itself, with the rest of the list in pyproject.toml.
      - --editable .[pandapower,opendss,weather,excel,book,dask,widgets]
