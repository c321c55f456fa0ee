import numpy as np
import pytest

from tests.support.plants import open_loop
from tests.support.workbooks import workbook


def export():
    record = open_loop(n=1500)
    times = [f"13/04/2024 00:{k // 60:02}:{k % 60:02}" for k in range(1500)]
    rows = [f"{t};{u:.3f};{y:.3f}" for t, u, y in zip(times, record["u"], record["y"], strict=True)]
    return "\r\n".join(["Time;TIC1.OP;TIC1.PV", *rows]).encode("utf-16")


def events(*days):
    rows = [f"{day} 00:00:00,{tag},1" for day in days for tag in ("TIC1.OP", "TIC1.PV")]
    return "\n".join(["time,tag,value", *rows])


def test_an_upload_is_previewed_and_becomes_a_loop(http, client, name):
    preview = http.post("/v1/files/preview", content=export()).json()
    assert (preview["guess"]["y"], preview["row_count"]) == ("TIC1.PV", 1500)
    query = {"u": "TIC1.OP", "y": "TIC1.PV", "replace": True}
    for _ in range(2):
        assert (
            http.post(f"/v1/loops/{name}/file", params=query, content=export()).json()["accepted"]
            == 1500
        )
    assert client.process(name, fresh=True).gain.value == pytest.approx(2, rel=0.02)
    assert client.spec(name).labels.tags == {"u": "TIC1.OP", "y": "TIC1.PV"}
    found = client.simulation(name)
    assert np.std(np.subtract(found.y, found.simulated)) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    ("body", "y", "cause"),
    [
        (export(), "PV9", "TIC1.OP"),
        (b"", "2", "empty"),
        (b"PK\x03\x04", "2", ""),
        (events("1970-01-01", "2024-05-01"), "PV", "stray date"),
        (workbook(b'<row><c r="XFD1048576"><v>1</v></c></row>'), "2", "10000000 cells"),
    ],
    ids=["column", "empty", "broken", "stray date", "too large"],
)
@pytest.mark.any_back_end
def test_a_bad_upload_names_its_cause_and_makes_no_loop(http, name, body, y, cause):
    answer = http.post(f"/v1/loops/{name}/file", params={"u": "TIC1.OP", "y": y}, content=body)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]
    assert http.get(f"/v1/loops/{name}").status_code == 404


def test_labels_change_without_a_fresh_start(client, name):
    client.send(name, u=1, y=1)
    client.create(name, {"labels": {"description": f"Reboiler of {name}!"}})
    (line,) = client.loops(q=f"reboiler of {name}").loops
    assert (line.samples, line.labels.description) == (1, f"Reboiler of {name}!")


def test_a_file_of_other_tags_is_not_put_on_a_loop_with_samples(http, client, name):
    text = "time (s),A.OP,A.PV,B.OP,B.PV\n" + "\n".join(f"{t},1,{t},3,{-t}" for t in range(20))

    def upload(tag, more=""):
        return http.post(f"/v1/loops/{name}/file?u={tag}.OP&y={tag}.PV{more}", content=text)

    assert [upload("A").json()["accepted"] for _ in range(2)] == [20, 0]
    refusal = upload("B")
    assert refusal.status_code == 409
    assert all(part in refusal.json()["detail"] for part in ("A.PV", "B.PV", "replace=true"))
    assert client.spec(name).labels.tags["y"] == "A.PV"
    assert upload("B", "&replace=true").json()["accepted"] == 20


@pytest.mark.any_back_end
def test_a_column_has_one_role_and_inputs_may_be_named(http, client, name):
    def upload(**query):
        text = "A,B,C\n" + "\n".join(f"{k % 2},{k % 3},{k % 5}" for k in range(20))
        return http.post(f"/v1/loops/{name}/file", params=query, content=text)

    assert "A is also given as an input" in upload(u="A", y="1").json()["detail"]
    for names in (["a"], ["a", "a"], ["a", "y"]):
        assert upload(u=["A", "B"], y="C", inputs=names).json()["field"] == "inputs"
    upload(u=["A", "B"], y="C", inputs=["a", "b"])
    assert client.spec(name).labels.tags == {"a": "A", "b": "B", "y": "C"}
