from .core.angles import angular_error as angular_error
from .core.errors import InputError as InputError
from .core.silhouette import inflate as inflate
from .core.tensors import duplication_matrix as duplication_matrix
from .core.tensors import elimination_matrix as elimination_matrix
from .core.tensors import fold as fold
from .core.tensors import unfold as unfold
from .core.tensors import unvech as unvech
from .core.tensors import vec as vec
from .core.tensors import vech as vech
from .integration.integrate import integrate as integrate
from .integration.solid import make_solid as make_solid
from .io.meshes import read_mesh as read_mesh
from .io.meshes import write_mesh as write_mesh
from .local_shape.jets import measure as measure
from .local_shape.prior import PatchPrior as PatchPrior
from .local_shape.shapes import local_shapes as local_shapes
from .local_shape.shapes import metamers as metamers
from .mesh.curvature.estimate import mesh_curvature as mesh_curvature
from .mesh.curvature.result import MeshCurvature as MeshCurvature
from .photometric.result import MeasuredSurface as MeasuredSurface
from .photometric.stereo import photometric_stereo as photometric_stereo
from .pipeline.experiment.study import Study as Study
from .pipeline.experiment.study import load_study as load_study
from .pipeline.experiment.verdicts import judge as judge
from .preprocessing.photograph import read_photograph as read_photograph
from .preprocessing.sample import sample_photograph as sample_photograph
from .reconstruction.custom_terms import check_term as check_term
from .reconstruction.reconstruct import reconstruct as reconstruct
from .reconstruction.result import Reconstruction as Reconstruction
from .rendering.lights import perturb_light as perturb_light
from .rendering.rendering import make_blob as make_blob
from .rendering.rendering import make_ridged as make_ridged
from .rendering.rendering import render_mesh as render_mesh
from .rendering.rendering import shade as shade
from .rendering.scene import Scene as Scene
from .theory.densities.formulas import SingularLawError as SingularLawError
from .theory.densities.formulas import curvature_likelihood as curvature_likelihood
from .theory.densities.formulas import gradient_density as gradient_density
from .theory.densities.formulas import gradient_density_on_support as gradient_density_on_support
from .theory.densities.formulas import hessian_density as hessian_density
from .theory.densities.formulas import hessian_density_on_support as hessian_density_on_support
from .theory.densities.formulas import joint_density as joint_density
from .theory.densities.formulas import joint_density_on_support as joint_density_on_support
from .theory.densities.formulas import log_curvature_likelihood as log_curvature_likelihood
from .theory.densities.formulas import log_gradient_density as log_gradient_density
from .theory.densities.formulas import (
    log_gradient_density_on_support as log_gradient_density_on_support,
)
from .theory.densities.formulas import log_hessian_density as log_hessian_density
from .theory.densities.formulas import (
    log_hessian_density_on_support as log_hessian_density_on_support,
)
from .theory.densities.formulas import log_joint_density as log_joint_density
from .theory.densities.formulas import log_joint_density_on_support as log_joint_density_on_support
from .theory.densities.light_laws import BallLights as BallLights
from .theory.densities.light_laws import GaussianLights as GaussianLights
from .theory.densities.light_laws import LightLaw as LightLaw
from .theory.densities.light_laws import UniformLights as UniformLights
from .theory.densities.light_laws import VonMisesFisherLights as VonMisesFisherLights
from .theory.height import height_derivatives as height_derivatives
from .theory.height import patch_from_height as patch_from_height
from .theory.image import render_patch as render_patch
from .theory.image import taylor_image as taylor_image
from .theory.invariance import four_fold_family as four_fold_family
from .theory.invariance import rank_one_case as rank_one_case
from .theory.patch import Patch as Patch
from .theory.shading import image_derivatives as image_derivatives
from .theory.shading import recover_light as recover_light
from .theory.shading import recover_light_from_hessian as recover_light_from_hessian
from .theory.shading import shading_residual as shading_residual

__version__: str
