import gdb


class SourceValue:
    """Has the program's own runtime print a value."""

    def __init__(self, value: gdb.Value) -> None:
        self.bits = int(value)

    def to_string(self) -> str:
        if self.bits == 0:
            return "<not yet declared>"
        call = f"((char *(*)(unsigned long)) unstack_svml_show)({self.bits}ul)"
        return gdb.parse_and_eval(call).string("utf-8")


if objfile := gdb.current_objfile():
    objfile.pretty_printers.append(lambda value: SourceValue(value) if value.type.name == "source_value" else None)
