import pytest

from stream_pace import ConfigError
from stream_pace.markets_file import format_markets, parse_markets, read_markets
from stream_pace.pacing.definition import define
from tests.harness.reference import AGENTS, POLICIES


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("agents = {a = 1}\npolcy = 'pace'", r'markets\.m\.polcy .* Did you mean "policy"'),
        ("agents = {a = 0}", r"markets\.m\.agents\.a is 0.*remove an agent"),
        ("agents = {a = -2}", r"agents\.a is -2"),
        ("agents = {a = true}", r"agents\.a is True"),
        ("agents = {a = nan}", r"agents\.a is nan"),
        ("agents = {}", r"markets\.m\.agents must give at least one"),
        ("agents = ['a']", r"as in agents = \{ like = 1 \}"),
        ('agents = {"" = 1}', "is not a name"),
        ('agents = {"a\\nb" = 1}', r'"a\\nb" has a control character'),
        ("agents = {a = 1}\npolicy = 'seeded'", "seed_utility is missing.*Add seed_utility ="),
        ("agents = {a = 1}\npolicy = 'set_aside'", 'Did you mean "set-aside"'),
        ("agents = {a = 1, b = 1}\npolicy = 'set-aside'\ntotal_values = {a = 1}", 'lacks "b"'),
        (
            "agents = {like = 1}\npolicy = 'set-aside'\ntotal_values = {lik = 1}",
            'total_values.lik is not an agent. Did you mean "like"',
        ),
        ("agents = {a = 1}\nepoch = 0", "epoch is 0. Use a whole number"),
        ("agents = {a = 1}\ndedupe_items = 1000001", "0 to 1,000,000"),
        ("agents = {a = 1}\nunknown_agents = 'drop'", 'Use "reject" or "ignore"'),
        ("agents = {a = 1", "not valid TOML"),
    ],
)
def test_a_mistake_names_the_key_and_the_remedy(body, message):
    with pytest.raises(ConfigError, match=f"^f.toml.*{message}"):
        parse_markets(f"[markets.m]\n{body}", "f.toml")


@pytest.mark.parametrize("text", ["", "agents = {a = 1}", "[market.m]", "markets = {m = 1}"])
def test_a_file_without_markets_shows_how_to_write_one(text):
    with pytest.raises(ConfigError, match=r"Write \[markets.NAME\]"):
        parse_markets(text, "f.toml")


def test_what_is_written_reads_back_with_odd_names_in_order():
    markets = {p: define(AGENTS, p, **settings) for p, settings in POLICIES.items()}
    markets['a."b"]'] = define({"z = 1": 0.1, "é\\": 3}, epoch=4, dedupe_items=9)
    found = parse_markets(format_markets(markets), "")
    assert found == markets
    assert found['a."b"]'].names == ["z = 1", "é\\"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "m").write_text('[markets.m]\r\nagents = {"é" = 2}\r\n', encoding)
    assert read_markets(tmp_path / "m")["m"].agents == {"é": 2}
