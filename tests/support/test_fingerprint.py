import importlib.util

import numpy as np

from ehrelay.support.fingerprint import code_digest, same_outputs, source_digest

MODEL = """
import dataclasses

@dataclasses.dataclass
class Model:
    scale: float

    def sample(self):
        return self.scale * 7
"""


def digest_of(path, text, output=1.0):
    path.write_text(text)
    spec = importlib.util.spec_from_file_location("mine", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return code_digest(module.Model(2.0), [np.array([output])])


def test_a_code_digest_follows_outputs_and_source_but_not_comments(tmp_path):
    first = digest_of(tmp_path / "first.py", MODEL)
    explained = MODEL.replace("        return", '        """Seven times."""\n        return')
    assert digest_of(tmp_path / "commented.py", "# a comment\n" + explained) == first
    edited = digest_of(tmp_path / "edited.py", MODEL.replace("7", "8"))
    assert edited != first and same_outputs(edited, first)
    assert not same_outputs(digest_of(tmp_path / "other.py", MODEL, output=1.000001), first)


def test_outputs_may_differ_in_the_last_bits_and_in_the_sign_of_zero():
    outputs = np.array([0.0, 1e-300, 0.3, 1e300])
    rounded = np.array([-0.0, *np.nextafter(outputs[1:], np.inf)])
    assert code_digest(abs, [outputs]) == code_digest(abs, [rounded]) != code_digest(abs, [outputs * [1, 2, 1, 1]])


def test_source_digest_tells_folders_apart():
    assert source_digest("envs/system") != source_digest("envs/system", "support/jit.py")
