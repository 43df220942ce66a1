"""CPU time for one letter and one invoice, Typst's part of it, and whether memory grows with their number."""

import resource
import sys
import time
from dataclasses import replace
from datetime import date
from decimal import Decimal

from billing.documents import engine, render_information, render_invoice
from tests.support.letters import ACCOUNT, information, invoice, metering_of, priced


def varied(build, count):
    """Each with its own customer and figures, as Typst reuses the layout of whatever it has just seen."""
    for index in range(count):
        registers = {date(2026, 1, 1): Decimal(index * 7), date(2026, 2, 1): Decimal(5000 + index * 11)}
        account = replace(ACCOUNT, contract=f"V-{index}", customer=replace(ACCOUNT.customer, name=f"Kunde {index}"))
        yield build(registers, account)


def letter(registers, account):
    return information(account=account, metering=metering_of(registers), bill=priced(registers=registers)[2])


def bill(registers, account):
    return invoice(priced(registers=registers), account=account)


def measure(name, build, render, count):
    in_typst, compile_ = [], engine._compile

    def timed(*arguments):
        start = time.process_time()
        pdf = compile_(*arguments)
        in_typst.append(time.process_time() - start)
        return pdf

    engine._compile = timed
    total, peaks = 0, []
    for content in varied(build, count):
        start = time.process_time()
        size = len(render(content))
        total += time.process_time() - start
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
    engine._compile = compile_
    print(
        f"{name}: {total / count * 1000:.0f} ms, {sum(in_typst) / total:.0%} of it in Typst, {size // 1000} kB; "
        f"peak memory {peaks[count // 4]} MB after {count // 4}, {peaks[-1]} MB after {count}"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    measure("Monthly information", letter, render_information, count)
    measure("Monthly invoice", bill, render_invoice, count)
