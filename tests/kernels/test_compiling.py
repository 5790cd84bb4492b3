import importlib.util

from bayesfluct.kernels.compiling import source_hash


def test_the_cache_key_follows_the_files_beside_a_kernel(tmp_path):
    (tmp_path / "kernel.py").write_text("def density(): pass")

    def key(callee):
        (tmp_path / "callee.py").write_text(callee)
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return source_hash(module.density)

    assert key("x = 1") == key("x = 1") != key("x = 2")
