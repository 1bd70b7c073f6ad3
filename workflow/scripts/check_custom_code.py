"""Load the custom code of the config's first setting, and check the derivative of each term."""

from shadeflow.pipeline.plugins.dependencies import get_term_references
from shadeflow.pipeline.plugins.functions import check_custom_code
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "settings", "terms", "image_size", "lighting", "seed")
    parser.add_argument("output", help="the text file to write on success")
    parser.add_argument(
        "--revision", type=str, default="", help="set by the workflow, to detect changes"
    )
    args = parser.parse_args()
    config, setting = args.config, args.config.settings[0]
    terms = get_term_references(config, setting)
    scene = config.image_size, config.lighting
    check_custom_code(setting.model_dump(), terms, args.output, *scene, config.seed, args.revision)


if __name__ == "__main__":
    run_script(main)
