display_list(parse("a.b = { c: 1, 'd': function (e) { return this; }, f }; new G(1);"));
display_list(parse("try { throw 1; } catch (e) { const x = e; } import { a as b } from './c'; export const d = 1;"));
display_list(tokenize("a >>>= `t` ** 0x1F;"));
parse("1 +");
