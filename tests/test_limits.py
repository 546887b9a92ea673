"""Past a limit, a request is refused at once: here, in a process with little memory and processor time."""

import json
import subprocess
import sys

import pytest

pytest.importorskip("resource")

SCRIPT = """
import json, resource
import numpy as np
import pdecredit as pc

pc.run("leland")
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

def ring(count):
    generator = np.roll(np.eye(count), 1, axis=1) - np.eye(count)
    firm = {"rate": 0.05, "growth": 0.0, "volatility": 0.2, "recovery": 0.5, "liquidity_spread": 0.0, "tax": 0.2}
    return {**firm, "generator": generator, "rollover": np.linspace(0.1, 1, count), "coupon": 1.0, "principal": 20.0}

fine = {"start": 0.1, "stop": 0.2, "count": 10**4}
specs = {
    "generator": {"model": "regime-rollover", "parameters": ring(201)},
    "too large": {"model": "regime-rollover", "parameters": ring(90)},
    "horizons must": {"model": "leland", "report": {"horizons": np.linspace(1, 2, 2001)}},
    "years": {"model": "leland", "report": {"horizons": [1e6]}},
    "at must": {"model": "leland", "report": {"at": np.ones(1_000_001)}},
    "in parts": {"model": "leland", "report": {"at": np.ones(100_000), "horizons": np.linspace(1, 2, 2000)}},
    "tol": {"model": "leland", "numerics": {"tol": 1e-16}},
    "max_nodes must": {"model": "leland", "numerics": {"max_nodes": 1e9}},
    "max_nodes is": {"model": "leland", "numerics": {"space": 10_000}},
    "time must": {"model": "he-xiong", "numerics": {"time": 1e9}},
    "sweep": {"model": "leland", "sweep": {"tax": fine, "rate": fine}},
}
messages = {}
for words, spec in specs.items():
    try:
        (pc.sweep if "sweep" in spec else pc.run)(spec)
        messages[words] = "accepted"
    except (pc.InputError, pc.SolveError) as error:
        messages[words] = str(error)
largest = pc.run({"model": "leland", "report": {"at": np.geomspace(10, 1000, 200_000), "horizons": [1, 5]}})
print(json.dumps([messages, largest["default_probability_q"].shape]))
"""


def test_each_limit_is_refused_within_a_cap_on_memory_and_time():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages, shape = json.loads(done.stdout)
    assert {words: message for words, message in messages.items() if words not in message} == {}
    assert shape == [200_000, 2]
