#!/usr/bin/env escript
%%! +S 1 +sbwt none +sbwtdcpu none +sbwtdio none
%% Prints the microseconds of CPU that Erlang megaco takes to decode and encode a message as text, and then as BER.
-mode(compile).

main([TextHex, BerHex]) ->
    [Text, Ber] = [binary:decode_hex(list_to_binary(H)) || H <- [TextHex, BerHex]],
    {ok, Scanner} = megaco_flex_scanner:start(),
    {ok, FromText} = megaco_pretty_text_encoder:decode_message([], 2, Text),
    {ok, FromBer} = megaco_ber_encoder:decode_message([native], 2, Ber),
    %% The better of its two scanners, one of which is in C.
    Decode = lists:min([each(fun() -> megaco_pretty_text_encoder:decode_message(C, 2, Text) end) || C <- [[], [{flex, Scanner}]]]),
    io:format("~f ~f ~f ~f~n", [Decode,
        each(fun() -> megaco_pretty_text_encoder:encode_message([], 2, FromText) end),
        each(fun() -> megaco_ber_encoder:decode_message([native], 2, Ber) end),
        each(fun() -> megaco_ber_encoder:encode_message([native], 2, FromBer) end)]).

%% CPU time, as for tandem: a clock would charge megaco for whatever else the machine does.
each(F) ->
    {Before, _} = statistics(runtime),
    ok = repeat(F, 30000),
    {After, _} = statistics(runtime),
    (After - Before) * 1000 / 30000.

repeat(_, 0) -> ok;
repeat(F, N) ->
    {ok, _} = F(),
    repeat(F, N - 1).
