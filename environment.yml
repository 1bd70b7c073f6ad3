# The conda route to the same versions. In the checkout:
#   conda env create -f environment.yml && conda activate shadeflow && pip install --no-deps -e .
name: shadeflow
channels:
  - conda-forge
dependencies:
  - python=3.14
  - pip
  - pip:
      - docutils==0.22.4
      - fonttools==4.69.1
      - jinja2==3.1.6
      - lazy-loader==0.6
      - lxml==6.2.1
      - mapbox-earcut==2.1.0
      - matplotlib==3.11.2
      - networkx==3.7
      - numba==0.68.1
      - numpy==2.5.5
      - onnxruntime==1.32.0
      - openimageio==3.2.4.0
      - pandas==3.1.2
      - pillow==13.1.0
      - pillow-heif==1.10.0
      - platformdirs==4.17.0
      - psutil==7.2.2
      - pycollada==0.9.3
      - pydantic==2.14.4
      - pyyaml==6.0.5
      - rawpy==0.28.0
      - rich==15.0.0
      - scipy==1.18.1
      - snakemake==9.27.2
      - threadpoolctl==3.8.0
      - trimesh==5.3.0
      - typer==0.37.1
