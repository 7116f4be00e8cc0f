"""The client.properties that vendors hand out."""

import re
import subprocess

import pytest
import trustme

from stream_pace import ConfigError
from stream_pace.kafka.connection import configure
from stream_pace.kafka.topics import Admin
from tests.harness.needs import need_command
from tests.kafka.conftest import PASSWORD

MODULES = "org.apache.kafka.common.security"
SASL = "security.protocol=SASL_SSL\nsasl.jaas.config="


def configured(tmp_path, text):
    (tmp_path / "client.properties").write_text(text)
    return configure(app="test-java", properties=tmp_path / "client.properties")


@pytest.mark.xdist_group("security")
@pytest.mark.parametrize("trust", ["file", "inline"])
@pytest.mark.parametrize("way", ["PLAIN", "SCRAM-SHA-512", "OAUTHBEARER"])
def test_a_vendors_file_logs_in_as_it_is(secured, tmp_path, way, trust, caplog):
    known = secured[way]
    login = {
        "PLAIN": f"plain.PlainLoginModule required username='ann' password='{PASSWORD}';",
        "SCRAM-SHA-512": "scram.ScramLoginModule required \\\n"
        f'    username="ann" \\\n    password="{PASSWORD}";',
        "OAUTHBEARER": f'oauthbearer.OAuthBearerLoginModule required clientId="ann" '
        f'clientSecret="{PASSWORD}" extension_logicalCluster="one";\n'
        f"sasl.login.callback.handler.class={MODULES}.oauthbearer.OAuthBearerLoginCallbackHandler\n"
        f"sasl.oauthbearer.token.endpoint.url={known.get('sasl.oauthbearer.token.endpoint.url')}",
    }[way]
    pem = known["ssl.ca.location"].read_text().strip().replace("\n", " \\\n  ")
    store = {"file": f"location = {known['ssl.ca.location']}", "inline": f"certificates={pem}"}[
        trust
    ]
    address = known["bootstrap.servers"].replace(":", "\\:")
    text = (
        f"! Required\nbootstrap.servers={address}\n{SASL}{MODULES}.{login}\nsasl.mechanism: {way}\n"
        f"ssl.truststore.type=PEM\nssl.truststore.{store}\nssl.enabled.protocols=TLSv1.2\n"
        "ssl.endpoint.identification.algorithm=https\nclient.dns.lookup=use_all_dns_ips\n"
        "session.timeout.ms=45000\nacks=all\n"
    )
    with Admin(configured(tmp_path, text.replace("\n", "\r\n"))) as admin:
        assert admin.broker_count() == 1
    assert not [record for record in caplog.records if record.name.startswith("stream_pace")]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"a b;c=d #e"', "a b;c=d #e"),
        ("'say \"hi\"'", 'say "hi"'),
        (r'"a\\"b\\\\c"', 'a"b\\c'),
        (r'"\u017c+/=="', "ż+/=="),
        ('"Endpoint=sb://x/;SharedAccessKey=k="', "Endpoint=sb://x/;SharedAccessKey=k="),
    ],
)
def test_a_password_is_read_as_java_reads_it(tmp_path, written, meant):
    text = f'{SASL}x.PlainLoginModule required username="$ConnectionString" password={written};'
    found = configured(tmp_path, text).security
    assert (found["sasl.username"], found["sasl.password"]) == ("$ConnectionString", meant)


PLAIN = f"{SASL}x.PlainLoginModule required username=ann"
PROVIDERS = "org.apache.kafka.common.config.provider"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + ' password="${env:SECRET}";',
        PLAIN + " password=${env:SECRET};",
        SASL + "${env:JAAS}",
        PLAIN + ' password="${e:SECRET}";\nconfig.providers=e\n'
        f"config.providers.e.class={PROVIDERS}.EnvVarConfigProvider",
        PLAIN + ' password="${file:secrets.properties:pw}";',
        PLAIN + ' password="${dir:.:pw}";',
        "security.protocol=SASL_SSL\nsasl.username=ann\nsasl.password=${env:SECRET}",
        PLAIN + ' password="${env:SECRET}" serviceName="kafka";',
        PLAIN
        + ' password="${env:SECRET}";\nsasl.mechanism=PLAIN\nsasl.kerberos.service.name=kafka',
        PLAIN + ' password="${env:SECRET}";\napicurio.registry.auto-register=${env:UNSET}\na.bC=1',
    ],
)
def test_a_secret_may_be_elsewhere_and_needless_settings_do_no_harm(tmp_path, monkeypatch, text):
    secret = 'a "b"; ${env:HOME}'
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SECRET", secret)
    monkeypatch.setenv("JAAS", f"x.PlainLoginModule required username=ann password='{secret}';")
    (tmp_path / "secrets.properties").write_text(f"pw={secret}")
    (tmp_path / "pw").write_text(f"{secret}\n")
    assert configured(tmp_path, text).security["sasl.password"] == secret


@pytest.mark.parametrize("text", ["bootstrap.servers=a\\:1,b\\:2", "bootstrap.servers : a:1,b:2"])
def test_javas_syntax_is_known_without_any_setting_of_javas_own(tmp_path, text):
    assert configured(tmp_path, text).bootstrap == "a:1,b:2"


def test_a_backslash_stays_in_a_file_of_kcats_style(tmp_path):
    text = "security.protocol=SASL_SSL\nsasl.password=a\\n\\\nsasl.username=ann"
    assert configured(tmp_path, text).security["sasl.password"] == "a\\n\\"


def test_a_registry_that_is_still_a_placeholder_is_not_used(tmp_path, caplog):
    text = "bootstrap.servers=127.0.0.1:1\nschema.registry.url=https://{{ SR_ENDPOINT }}"
    assert configured(tmp_path, text).registry is None
    assert "placeholder" in caplog.text


@pytest.mark.parametrize("kind", ["JKS", "PKCS12"])
def test_a_java_store_gets_a_command_that_converts_it(tmp_path, kind):
    def shell(command, typed=""):
        options = {"cwd": tmp_path, "input": typed, "text": True, "capture_output": True}
        subprocess.run(command, shell=True, check=True, start_new_session=True, **options)

    need_command("keytool")
    trustme.CA().cert_pem.write_to_path(tmp_path / "authority")
    store = tmp_path / "trust store; really"
    making = f"-importcert -noprompt -file authority -storetype {kind} -storepass hunter2"
    shell(f"keytool {making} -keystore '{store}'")
    text = "security.protocol=SSL\nssl.truststore.password=hunter2\nssl.truststore.location="
    with pytest.raises(ConfigError, match="is a Java trust store") as raised:
        configured(tmp_path, f"{text}{store}")
    shell(re.search(r"keytool .* > ca\.pem", str(raised.value))[0], "hunter2\n")
    tls = configured(tmp_path, f"{text}{tmp_path}/ca.pem").client_settings["ssl_context"]
    assert tls.cert_store_stats()["x509_ca"] == 1
    with pytest.raises(ConfigError, match="keytool -importkeystore"):
        configured(tmp_path, f"security.protocol=SSL\nssl.keystore.location={store}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'{SASL}x.PlainLoginModule required password="hunter2;', "line 2: sasl.jaas.config must"),
        (f"{SASL}x.PlainLoginModule required hunter2=1;", "may have only"),
        (f"{SASL}x.PlainLoginModule required \\\n password=a;\nhunter2", "line 4: expected"),
        (f"{SASL}x.PlainLoginModule required password=\\uhunter2;", "line 2: expected"),
        (f"{SASL}com.sun.security.auth.module.Krb5LoginModule required;", "Kerberos is not"),
        (f"{SASL}software.amazon.msk.auth.iam.IAMLoginModule required;", "MSK IAM is not"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=GSSAPI", "Kerberos is not supported"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=AWS_MSK_IAM", "MSK IAM is not supported"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=OAUTHBEARER", "needs sasl.oauthbearer.token"),
        ("security.protocol=SASL_SSL\nsasl.oauthbearer.client.secret=hunter2", "not OAUTHBEARER"),
        (PLAIN + " password=${env:NOT_SET};", "line 2: the variable NOT_SET is not set"),
        (PLAIN + " password=${v:a};\nconfig.providers.v.class=x.Vault", "v is not supported"),
        ("security.protocol=SASL_SSL\nsasl.kerberos.service.name=kafka", "Kerberos is not"),
        ("security.protocol=SSL\nssl.keystore.key=hunter2", "in one PEM file"),
        ("security.protocol=SSL\nssl.truststore.certificates=hunter2", "no PEM certificate"),
    ],
)
def test_a_mistake_is_named_without_the_secret(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message) as raised:
        configured(tmp_path, text)
    assert "hunter2" not in str(raised.value)
