"""deltalake has its own way to the S3 server."""

import pytest

from tests.support.archives import READING, WRITING


def test_versions_are_written_and_read_and_never_as_parquet(run, bucket):
    url = f"{bucket.url}/orders"
    assert (run(WRITING % (3, "Delta", url), "--dry-run").code, bucket.contents()) == (0, {})
    for rows in 3, 1:
        assert run(WRITING % (rows, "Delta", url)).code == 0
    assert run(READING % ("Delta", url)).out == "10\n"
    assert run(READING % ("Delta", f'{url}" "version=0')).out == "60\n"
    for files in url, f"{url}/*.parquet":
        assert "files of a Delta table" in run(READING % ("Parquet", files)).err


def test_a_commit_whose_answer_is_lost_counts_once(run, bucket, relay):
    url, fates = f"{bucket.url}/orders", ["lose"]
    run(WRITING % (0, "Delta", url))
    relay.on_request = lambda method, path: (
        fates.pop() if fates and method == "PUT" and "_delta_log" in path else None
    )
    run(f'table t{{k in 1..2}} OUT "Delta" "{url}" "mode=append": k, k ~ v;')
    assert (fates, run(READING % ("Delta", url)).out) == ([], "3\n")


@pytest.mark.parametrize(
    ("secret", "cause"), [("wr0ng-key", "403 Forbidden"), ("", "NoSuchBucket")]
)
def test_a_wrong_login_or_bucket_shows_before_the_solve(run, bucket, monkeypatch, secret, cause):
    if secret:
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", secret)
    done = run("var x; solve; " + WRITING % (1, "Delta", f"{bucket.url}-not/t"), "--json")
    assert (done.code, cause in done.err, '"solve": null' in done.out) == (1, True, True)
    assert not any(text in done.err for text in ("x1b", "wr0ng-key"))
