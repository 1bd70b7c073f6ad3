"""The report: one self-contained HTML page, rendered from the templates in `workflow/report`."""

import base64
import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from docutils.core import publish_parts
from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape
from PIL import Image

from shadeflow.core.hashing import hash_file
from shadeflow.core.text import format_shareable_path, slugify
from shadeflow.io.tables import read_table
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.formatting import KIND_LABELS, get_claim_figure_name
from shadeflow.pipeline.experiment.statistics import format_summary
from shadeflow.pipeline.layout import ROOT
from shadeflow.pipeline.photos.manifest import list_photos
from shadeflow.pipeline.report import verdicts
from shadeflow.pipeline.report.results import ROBUST_LOSS, Results, format_count, format_list
from shadeflow.reconstruction.paper.options import PAPER_IMAGE_WEIGHT

# Each section has the files whose path, without "figures/" or "tables/", has one of its prefixes.
_SECTION_PREFIXES = {
    "densities": ("densit", "printed_", "curvature_likelihood", "spread_", "four_fold", "taylor_"),
    "patches": ("patch", "flat_direction", "remaining_shapes"),
    "curvature": ("curvature", "direction_spread", "error_by_cylindricity"),
    "photos": ("photos",),
    "prior": ("prior",),
    "reconstruction": ("",),
}
_SHARED_CAPTIONS = {
    ("claim_", "own_claim_"): "claim",
    ("study_",): "sweep",
    ("examples_",): "examples",
    ("spread_",): "spread",
    ("photo-",): "photo",
}
_MAX_UNZIPPED_BYTES, _MAX_WEBP_SIZE_PX = 30_000, 16_383
_TEMPLATES = Environment(
    loader=FileSystemLoader(ROOT / "workflow/report"),
    autoescape=select_autoescape(),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {"KINDS": KIND_LABELS, "ROBUST_LOSS": ROBUST_LOSS, "verdicts": verdicts}
_TEMPLATES.globals |= {"format_count": format_count, "format_list": format_list}
_TEMPLATES.tests["numeric"] = pd.api.types.is_numeric_dtype


@dataclass
class _Embedder:
    """Embeds files as data URLs until `remaining_bytes` is used up, and lists the rest."""

    remaining_bytes: int
    omitted_paths: list[Path] = field(default_factory=list)
    _accepts_images: bool = True

    def embed_image(self, path: Path) -> dict[str, Any] | None:
        """Return a PNG's `url` and how to display it. One without a palette becomes WebP."""
        if self._accepts_images:
            content, media_type = path.read_bytes(), "image/png"
            image: Image.Image = Image.open(io.BytesIO(content))
            width_in = image.width / image.info.get("dpi", [150])[0]
            if image.mode != "P":
                image.thumbnail((_MAX_WEBP_SIZE_PX, _MAX_WEBP_SIZE_PX))
                image.save(buffer := io.BytesIO(), "webp", quality=80, method=0)
                content, media_type = buffer.getvalue(), "image/webp"
            if url := self._encode_url(content, media_type):
                focus = _find_focus(image)
                return {"url": url, "size": image.size, "width_in": width_in, "focus": focus}
        # Encoding each of thousands of remaining previews would take minutes.
        self._accepts_images = False
        self.omitted_paths.append(path)
        return None

    def embed_download(self, path: Path, name: str, content: bytes) -> list[dict[str, str]]:
        """Return a list of at most one link, which saves the `content` of `path` as `name`."""
        label = path.suffix[1:].upper().replace("TEX", "LaTeX").replace("MD", "Markdown")
        if path.suffix not in (".pdf", ".png") and len(content) > _MAX_UNZIPPED_BYTES:
            with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
                # The default date of a `ZipInfo` is fixed, which keeps the page reproducible.
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
            content, name, label = buffer.getvalue(), f"{name}.zip", f"{label}, zipped"
        if url := self._encode_url(content, "application/octet-stream"):
            return [{"name": name, "label": label, "url": url}]
        self.omitted_paths.append(path)
        return []

    def _encode_url(self, content: bytes, media_type: str) -> str | None:
        url = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
        if len(url) > self.remaining_bytes:
            return None
        self.remaining_bytes -= len(url)
        return url


def _find_focus(image: Image.Image) -> float:
    """Return the center of the most colorful third of `image`, as a fraction of its width."""
    channels = image.resize((384, 256), Image.Resampling.NEAREST).convert("RGB").split()
    chroma = np.ptp(np.array(channels), axis=0).sum(axis=0)
    window = np.hanning(len(chroma) // 3 + 3)
    return round(float(np.convolve(chroma, window, "same").argmax() / len(chroma)), 2)


def render_report(
    results_directory: Path, config: Config, paths: Iterable[Path], max_bytes: int = 20_000_000
) -> str:
    """Return the page of the figures, tables and viewers in `paths`, embedding `max_bytes`."""
    results, embedder = Results.load(results_directory, config), _Embedder(max_bytes)
    records, record_links = {}, []
    for name in ("provenance.json", "config.resolved.yaml"):
        text = records[name] = _read_shareable_text(results_directory / name)
        record_links += embedder.embed_download(results_directory / name, name, text.encode())
    claims = results.read_rows("claims")
    entries = {path: _make_entry(path.relative_to(results_directory)) for path in map(Path, paths)}
    _embed_files(embedder, entries, config)
    notes = [json.loads(path.read_bytes())["notes"] for path in entries if path.name == "axes.json"]
    kinds = read_table(results.table_directory / "summary_by_kind.csv").groupby("kind", sort=False)
    return _TEMPLATES.get_template("report.html").render(
        results=results,
        has_default_shapes=set(config.shapes) <= set(Config.model_validate({}).shapes),
        has_default_weight=config.solver.image_weight == PAPER_IMAGE_WEIGHT,
        claims=[(row, get_claim_figure_name(row["claim"], row["source"])) for row in claims],
        cautions=[*verdicts.describe_cautions(results), *(x for lines in notes for x in lines)],
        summaries={kind: _format_errors(rows) for kind, rows in kinds},
        entries=list(entries.values()),
        omitted_paths=[path.relative_to(results_directory) for path in embedder.omitted_paths],
        provenance=json.loads(records["provenance.json"]),
        record_links=record_links,
        render_caption=_render_caption,
        sweeps_by_figure={f"study_{slugify(name)}": name for name in results.sweep_keys},
    )


def _format_errors(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the table of errors with `Source` last, so that a phone shows both lights."""
    table = format_summary(summary).replace(", ", ",\N{NO-BREAK SPACE}", regex=True)
    return table[sorted(table, key="Source".__eq__)]


def _make_entry(path: Path) -> dict[str, Any]:
    """Return the template's record of the file at `path`, relative to the results directory."""
    key = path.as_posix().removeprefix("figures/").removeprefix("tables/")
    section = next(name for name, prefix in _SECTION_PREFIXES.items() if key.startswith(prefix))
    name = f"photo-{path.parent.name}" if path.name == "preview.png" else path.stem
    return {"path": path, "section": section, "name": name, "links": []}


def _embed_files(embedder: _Embedder, entries: dict[Path, dict[str, Any]], config: Config) -> None:
    """Fill in `entries`. The order of priority is figures, tables, previews and PDFs."""
    previews = [path for path in entries if path.name == "preview.png"]
    figures = [path for path in entries if path.suffix == ".png" and path.name != "preview.png"]
    for path in figures:
        entries[path]["image"] = embedder.embed_image(path)
    for path in entries:
        if path.suffix == ".csv":
            entries[path]["table"] = read_table(path)
        if path.suffix in (".csv", ".md", ".tex"):
            links = embedder.embed_download(path, path.name, path.read_bytes())
            entries[path.with_suffix(".csv")]["links"] += links
    photos = {slugify(photo.name): photo for photo in list_photos(config.photos)}
    for path in previews:
        if image := embedder.embed_image(path):
            photo = photos[path.parent.name]
            is_sample = hash_file(Path(photo.image)) == hash_file(ROOT / "data/photos/sample.png")
            entries[path] |= {"image": image, "photo_name": photo.name, "is_sample": is_sample}
    sources = [(path, path, f"{path.parent.name}.png") for path in previews]
    sources += [(path, path.with_suffix(".pdf"), f"{path.stem}.pdf") for path in figures]
    for path, source, name in sources:
        if entries[path].get("image"):
            entries[path]["links"] = embedder.embed_download(source, name, source.read_bytes())


def _render_caption(name: str, is_custom_sweep: bool, is_sample: bool) -> Mapping[str, Any]:
    """Return the `title` and `body` of the caption of the figure `name`, as HTML."""
    file_names = (file for prefix, file in _SHARED_CAPTIONS.items() if name.startswith(prefix))
    template = _TEMPLATES.get_template(f"{next(file_names, name)}.rst")
    text = template.render(figure_name="custom" if is_custom_sweep else name, is_sample=is_sample)
    return publish_parts(text, writer="html5")


def _read_shareable_text(path: Path) -> str:
    """Return the text of a JSON or YAML file, with every absolute path shortened."""
    text, is_json = path.read_text(encoding="utf-8"), path.suffix == ".json"
    content = json.loads(text) if is_json else yaml.safe_load(text)
    if (shortened := _shorten_paths(content)) == content:
        return text
    return json.dumps(shortened, indent=2) if is_json else yaml.dump(shortened, sort_keys=False)


def _shorten_paths(value: Any) -> Any:
    match value:
        case dict():
            return {_shorten_paths(key): _shorten_paths(item) for key, item in value.items()}
        case list():
            return list(map(_shorten_paths, value))
        case str() if Path(value).is_absolute():
            return format_shareable_path(value)
    return value
