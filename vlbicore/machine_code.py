"""A kernel as Numba compiled it, and loading that again without importing Numba.

The code includes Numba's wrapper, which takes Python's arguments apart. That needs only Numba's two
helper libraries, and LLVM to link them.
"""

import ctypes
import json
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module, machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from llvmlite import binding as llvm


class MachineCode(NamedTuple):
    wrapper: str  # the symbol that Python calls
    environment: str  # that of a pointer which the wrapper expects to be set
    needs: list[str]  # those that are linked from outside
    object_file: bytes

    @classmethod
    def from_compilation(cls, result: Any) -> "MachineCode | None":
        """None if it refers to Python objects or addresses of this process."""
        library = result.library
        if library.has_dynamic_globals or result.environment.consts:
            return None
        module = library._final_module
        outside = [own.name for own in (*module.functions, *module.global_variables) if own.is_declaration]
        needs = [name for name in outside if not name.startswith("llvm.")]
        description = result.fndesc
        return cls(
            description.llvm_cpython_wrapper_name, description.env_name, needs, library._get_compiled_object()
        )

    def to_bytes(self) -> bytes:
        return json.dumps([self.wrapper, self.environment, self.needs]).encode() + b"\n" + self.object_file

    @classmethod
    def from_bytes(cls, stored: bytes) -> "MachineCode":
        symbols, _, object_file = stored.partition(b"\n")
        wrapper, environment, needs = json.loads(symbols)
        return cls(wrapper, environment, needs, object_file)

    def load(self) -> Callable[..., Any] | None:
        """None if a symbol cannot be found, for which LLVM would end the process."""
        engine = _new_engine()
        if not self._can_be_linked():
            import_module("numba.core.registry").cpu_target.target_context.refresh()  # adds Numba's other symbols
            if not self._can_be_linked():
                return None
        engine.add_object_file(llvm.ObjectFileRef.from_data(self.object_file))
        engine.finalize_object()
        functions = _helper_library("_dynfunc")
        environment = functions.Environment({})
        ctypes.c_void_p.from_address(engine.get_global_value_address(self.environment)).value = id(environment)
        address = engine.get_function_address(self.wrapper)
        kept_alive = (engine,)  # it holds the code
        loaded: Callable[..., Any] = functions.make_function(
            functions, "kernel", "", address, environment, kept_alive
        )
        return loaded

    def _can_be_linked(self) -> bool:
        return all(map(llvm.address_of_symbol, self.needs))


def _new_engine() -> Any:
    """One for each kernel, because kernels that different processes compiled may use the same symbols."""
    _start_llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def _start_llvm() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for library in ("_helperlib", "_dynfunc"):
        for name, address in _helper_library(library).c_helpers.items():
            llvm.add_symbol(f"numba_{name}", address)


@cache
def numba_folder() -> Path:
    """Where Numba is installed."""
    spec = util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


@cache
def _helper_library(name: str) -> ModuleType:
    """One of Numba's extension modules, without the package around it."""
    full_name = f"numba.{name}"
    spec = machinery.PathFinder.find_spec(full_name, [str(numba_folder())])
    if "numba" in sys.modules or spec is None or spec.loader is None:
        return import_module(full_name)
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(full_name, None)  # so that a later import of Numba is an ordinary one
    return module
