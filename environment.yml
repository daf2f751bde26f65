# For machines that the extra [fenics] does not serve. From this folder:
#   conda env create -f environment.yml && conda activate bluest
name: bluest
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - mpi4py
  - python-gmsh
  - numba
  - cvxopt
  - matplotlib-base
  - regex
  - scipy
  - pandas
  - pip
  - pip:
      - .
