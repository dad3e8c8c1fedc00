import pytest
from hypothesis import given
from hypothesis import strategies as st

from mathprog_core.redaction import redact, redact_connection, redact_source

SPELLINGS = [
    ("mysql://u:hunter2@h/d", "mysql://u:***@h/d"),
    ("mysql://:hunter2@h", "mysql://:***@h"),
    ("mysql://u@server:hunter2@h", "mysql://u@server:***@h"),
    ("mysql://u:hun@t/e:r?2#@h:1/d", "mysql://u:***@h:1/d"),
    ("mysql://u:hun ter'2@h/d", "mysql://u:***@h/d"),
    ("mysql://u:123/hunter@h/d", "mysql://u:***@h/d"),
    ("x://h/d?password=hunter2", "x://h/d?password=***"),
    ("x://h/d?sslpassword=hunter2", "x://h/d?sslpassword=***"),
    ("x:///?odbc_connect=UID%3Du%3BPWD%3Dhun%20ter2", "x:///?odbc_connect=UID%3Du%3BPWD%3D***"),
    ("UID=u;PWD=hunter2", "UID=u;PWD=***"),
    ("pwd = hun ter2;UID=u", "pwd = ***;UID=u"),
    ("PWD=hun'ter\"2;UID=u", "PWD=***;UID=u"),
    ("PWD=hun;ter2;UID=u", "PWD=***;UID=u"),
    ("PWD={hun;a=b}}ter2};UID=u", "PWD=***;UID=u"),
    ('Password="hun;a=ter2";UID=u', "Password=***;UID=u"),
    ("host=h password='hun \\' ter2' user=u", "host=h password=*** user=u"),
    ("passwd=hunter2;Token=hunter2;Pass=hunter2", "passwd=***;Token=***;Pass=***"),
    ("{'user': 'u', 'password': 'hunter2'}", "{'user': 'u', 'password': ***}"),
    ("CREATE USER u IDENTIFIED BY 'hunter2'", "CREATE USER u IDENTIFIED BY ***"),
]


@pytest.mark.parametrize(("text", "shown"), SPELLINGS)
def test_every_spelling_alone_and_in_a_message(text, shown):
    assert redact(text) == redact_connection(text) == shown
    message = redact(f"cannot read {text}: no access for u@h\nTry again.")
    assert message == redact(message) == f"cannot read {shown}: no access for u@h\nTry again."


@pytest.mark.parametrize(
    "text",
    [
        "table t in mysql://u@h:3306/d: Access denied for user 'u'@'h' (using password: YES)",
        "postgresql://h:5432: ask admin@h",
        "sqlite:///C:/a@b/plan.db",
        "x://[::1]:5/d, for u@h",
        "bypass = 3",
        "token = 3 and secret = 4",
        'password authentication failed for user "u"',
    ],
)
def test_other_text_is_left_alone(text):
    assert redact(text) == text


@pytest.mark.parametrize(
    "line",
    [
        "table t IN 'ODBC' 'UID=u;PWD=§§§§§' 't' : S <- [k];",
        "table t IN 'ODBC' 'PWD=§§ §§;UID=u' 't' : S <- [k];",
        "table t IN 'ODBC' 'UID=u;PWD=' & '§§' & \"§§\" 't' : S <- [k];",
        "table t IN 'ODBC' 'UID=u;P' & 'WD' & '=§§' & n & '§§;DSN=x' 't' : S <- [k];",
        "table t IN 'SQL' 'mysql:/' & '/u:§§' & '§§' & '@h/d' 't' : S <- [k];",
        "table t IN 'SQL' 'mysql://' & user & ':§§§@' & host 't' : S <- [k];",
        "table t IN 'ODBC' 'UID=u;PWD=§§§§",
        "table t IN 'ODBC' UID=u;PWD=§§§§' 't' : S <- [k];",
        "param n := 1; # was PWD=§§§§",
        "param db_password, symbolic := '§§§§';",
        "table t IN 'ODBC' 'UID=u;PWD=§§' # it's split; here\n  & '§§' &\n  '§§' 't' : S <- [k];",
        "display 'PWD=§§'; display 'a' & 'b';",
    ],
)
def test_source_lines(line):
    """§ marks the password's characters."""
    shown = line.replace("§§ §§", "*****").replace("§", "*")
    assert redact_source(line, 0, len(line)) == shown
    start = line.rfind("\n") + 1
    assert redact_source(line, start, len(line)) == shown[start:]


@given(st.text("§'\"&#@:/ {}\\*=?%", min_size=1), st.integers(0, 40), st.booleans())
def test_any_password_split_anywhere(password, cut, in_url):
    password = f"§{password}§"
    text = f"mysql://u:{password}@h/d" if in_url else f"UID=u;PWD={password};DSN=x"
    parts = (part.replace("'", "''") for part in (text[:cut], text[cut:]))
    line = "table t IN 'SQL' '{}' & '{}' 't' : S <- [k];".format(*parts)
    shown = redact_source(line, 0, len(line))
    assert len(shown) == len(line)
    assert "§" not in shown + redact_connection(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece",
    [
        "://a:",
        "://a",
        "pwd=",
        "pwd ",
        "pwd={",
        "pwd='",
        "pwd=;   ",
        "pwd%3D",
        "'pwd=' & ",
        "/*",
        "a://b:c@ ",
    ],
)
def test_hostile_text_is_scanned_once(piece):
    """At this length, a pattern that went back over the text would not finish."""
    text = piece * (400_000 // len(piece))
    assert len(redact_source(text, 0, len(text))) == len(text)
    assert redact(text).startswith(piece[:2])


@pytest.mark.parametrize("name", ["pw", "db_pw", "DBPASS", "secret"])
def test_a_parameter_with_a_short_name_for_a_password(name):
    text = f"param {name} symbolic := 'hunter2'; param bypass symbolic := 'A7';"
    assert redact_source(text, 0, len(text)) == text.replace("hunter2", "*******")


def test_each_url_among_subscripts():
    text = "c['x://u:hunter2@h']: y['x://u:hunter2@h','x://v:hunter2@h'] >= 1"
    assert redact(text) == text.replace("hunter2", "***")
