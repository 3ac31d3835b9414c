import duckdb

from testkit.surveys import SurveyFolder, registers


def test_keeping_a_number_of_backups_removes_only_this_store_s_own(survey, tmp_path, capsys):
    shared = tmp_path / "backups"
    twin = SurveyFolder(tmp_path / "twin", capsys, schedule={"backup_to": str(shared)})
    for each in (survey, twin):
        each.add(registers(1), responses=False).store()
    assert twin.cli("backup", "--keep", 2).status == 0
    assert survey.cli("backup", "--to", shared).status == 0
    others = set(shared.iterdir())
    made = [survey.cli("backup", "--to", shared, "--keep", 2).out.splitlines()[0] for _ in range(3)]
    assert len(others) == 2
    assert others < set(shared.iterdir())
    assert [f"Backed up to {path}" for path in sorted(set(shared.iterdir()) - others)] == made[1:]


def test_a_damaged_store_pushes_out_no_backup(survey):
    survey.add(registers(1), responses=False).store()
    assert survey.cli("backup", "--keep", 1).status == 0
    (good,) = (survey.path / "backups").iterdir()
    with duckdb.connect(survey.load().store) as store:
        store.execute("UPDATE internal.register SET prn = prn / 2")
    outcome = survey.cli("backup", "--keep", 1)
    assert (outcome.status, "copy of a damaged store" in outcome.err, good.exists()) == (1, True, True)
