from shadeflow.io.arrays import load_arrays
from shadeflow.io.tables import read_table
from shadeflow.pipeline.prior_evaluation import scores as prior_scores
from tests.scripts.support import run_script


def test_auto_beats_the_silhouette_on_held_out_renderings(tmp_path):
    run_script("evaluate_prior", tmp_path / "t.csv", tmp_path / "e.npz", "--image-count", 3)
    scores = read_table(tmp_path / "t.csv").set_index("look").loc["all"]
    assert scores.pictures == len(load_arrays(tmp_path / "e.npz")["normals"]) == 3
    assert scores.auto_deg < 0.8 * scores.silhouette_deg


def test_count_above_shipped_images_scores_all_and_warns(tmp_path, monkeypatch, capsys):
    images = prior_scores.load_labeled_images()[:1]
    monkeypatch.setattr(prior_scores, "load_labeled_images", lambda: images)
    run_script("evaluate_prior", tmp_path / "t.csv", tmp_path / "e.npz", "--image-count", 200)
    assert read_table(tmp_path / "t.csv").set_index("look").pictures["all"] == 1
    assert "report_pictures is 200, but only the 1 shipped" in capsys.readouterr().err
