"""Prints the simulated rows of docs/validation.md: `python -m tests.validation.figures [RTS.pras]`."""

import sys

import gpu_narp
from tests.systems import five_areas_with_maintenance


def show(label, place, *indices):
    print(f"{label:36}", *(f"{index} {place[index]}  " for index in indices or ("hlole", "eue", "lole")), flush=True)


def main():
    five = gpu_narp.assess("five-area", 100_000)
    show("Five areas", five.pool)
    show("  generation", five.pool.by_cause["generation"])
    show("  A1", five.areas["A1"])
    maintained = five_areas_with_maintenance()
    show("  with maintenance", gpu_narp.assess(maintained, 20_000).pool)
    print(gpu_narp.coordinate_maintenance(maintained, years=20_000).pool["eue"])
    rts = gpu_narp.load_study("rts79")
    show("RTS-79 with durations", gpu_narp.assess(rts, 100_000).pool, "hlole", "eue", "lole", "events")
    fine = rts.replace(areas=[rts.areas[0].replace(load_mw=rts.areas[0].load_mw.repeat(12))]).with_settings(
        step_minutes=5
    )
    show("  in five-minute steps", gpu_narp.assess(fine, 100_000).pool, "events")
    buses = gpu_narp.load_study("rts79-composite")
    for rating in (1.0, 0.8):
        study = buses.replace(ties=[tie.replace(forward_mw=tie.forward_mw * rating) for tie in buses.ties])
        show(f"RTS-79 network at {rating:.0%}", gpu_narp.assess(study, 1000).pool, "hlole", "eue")
    for path in sys.argv[1:]:
        for change in ({"scale": 1.25}, {"add_mw": 700}):
            show(
                f"PRAS {change}",
                gpu_narp.assess(gpu_narp.load_study(path).with_load(**change), 1000).pool,
                "hlole",
                "eue",
            )


if __name__ == "__main__":
    main()
