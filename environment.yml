# For conda, on any system:  conda env create -f environment.yml && conda activate mwtlib
name: mwtlib
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  # pip takes the list from pyproject.toml and the versions from constraints.txt, as make does.
  - pip:
      - --constraint constraints.txt
      - --editable .[pandapower,opendss,weather,excel,book,dask,widgets]
