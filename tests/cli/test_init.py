import pytest


def test_the_starter_map_passes_check(cli, tmp_path):
    folder = tmp_path / "new" / "plant"
    result = cli("init", folder)
    assert result.exit_code == 0
    assert "rlc-gateway probe single_unit.toml" in result.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["single_unit.csv", "single_unit.toml"]
    assert cli("check", folder / "single_unit.toml").exit_code == 0


@pytest.mark.parametrize("rules", ["nprr119", "nprr277", "rtcb"])
def test_the_plain_unit_suits_each_edition(cli, tmp_path, rules):
    assert cli("init", tmp_path, "--rules", rules).exit_code == 0
    assert f"sound under {rules}" in cli("check", tmp_path / "single_unit.toml").stderr


def test_a_plant_under_older_rules_is_refused_with_nothing_written(cli, tmp_path):
    result = cli("init", tmp_path, "--rules", "nprr277", "--plant", "battery")
    assert result.exit_code == 2 and "--rules rtcb" in result.stderr
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "single_unit.csv").write_text("mine")
    result = cli("init", tmp_path)
    assert result.exit_code == 2
    assert "single_unit.csv: exists already" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_is_no_folder(cli, tmp_path):
    (tmp_path / "plant").write_text("mine")
    result = cli("init", tmp_path / "plant")
    assert result.exit_code == 2
    assert "plant: cannot be written to: it is not a folder" in result.stderr
