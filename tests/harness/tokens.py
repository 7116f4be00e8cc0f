"""An OAuth token endpoint, whose signed tokens Kafka's own validator checks."""

import base64
import json
import time
from urllib.parse import parse_qsl

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.harness.web import WebServer


class TokenEndpoint(WebServer):
    def __init__(self, client_id, secret):
        super().__init__(self.issue)
        self.life_seconds = 3_600
        self.audience = "kafka"
        #: Each token, with when it expires.
        self.issued = {}
        self._client_id = client_id
        self._key = rsa.generate_private_key(65_537, 2_048)
        self._login = f"Basic {base64.b64encode(f'{client_id}:{secret}'.encode()).decode()}"

    def public_keys(self):
        key = jwt.algorithms.RSAAlgorithm.to_jwk(self._key.public_key(), as_dict=True)
        return json.dumps({"keys": [key | {"kid": "only", "alg": "RS256"}]})

    def issue(self, request):
        form = dict(parse_qsl(request.body.decode()))
        login = request.headers["Authorization"]
        if login != self._login or form["grant_type"] != "client_credentials":
            sent = base64.b64decode(login.split()[1]).decode()
            return 401, {"error": "invalid_client", "error_description": f"Unknown: {sent}"}
        now = int(time.time())
        claims = {"sub": self._client_id, "aud": self.audience, "iss": "tests", "iat": now}
        claims |= {"exp": now + self.life_seconds, "scope": form.get("scope", "default")}
        token = jwt.encode(claims, self._key, "RS256", {"kid": "only"})
        self.issued[token] = claims["exp"]
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.life_seconds}
