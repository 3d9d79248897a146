"""A menu that a self-paced decoder steers. Its first command chooses, and any other moves on.

    python examples/menu.py S01-100.hpo --replay day3.edf   # it decodes a recording by itself
    python examples/menu.py S01-100.hpo                     # it listens to `hpo live S01-100.hpo`

With a single command, the menu moves on after each choice.
"""

import argparse
import time
from collections.abc import Iterator

import hpo

ITEMS = ["Yes", "No", "Water", "Light", "Music"]


def from_recording(decoder: hpo.Decoder, path: str, speed: float) -> Iterator[str]:
    """Your own amplifier's chunks would go into the stream in just this way."""
    import mne

    raw = mne.io.read_raw(path, verbose="error")
    sfreq, signals = raw.info["sfreq"], raw.get_data()
    stream, n_times = decoder.stream(sfreq=sfreq, ch_names=raw.ch_names), round(sfreq / 10)
    for start in range(0, raw.n_times, n_times):
        stream.push(signals[:, start : start + n_times])
        if command := stream.command():
            yield command
        time.sleep(n_times / sfreq / speed if speed else 0)


def from_hpo_live() -> Iterator[str]:
    """A program in any language can read these markers."""
    import pylsl

    print("Waiting for `hpo live`.")
    while not (streams := pylsl.resolve_byprop("name", "hpo-commands", timeout=1)):
        pass
    inlet = pylsl.StreamInlet(streams[0])
    while True:
        marker, _ = inlet.pull_sample(timeout=1)
        if marker:
            yield marker[0]


def steer(commands: Iterator[str], names: tuple[str, ...]) -> None:
    place, choose = 0, names[0]
    for command in commands:
        chosen = f"  You chose: {ITEMS[place]}" if command == choose else ""
        if command != choose or len(names) == 1:
            place = (place + 1) % len(ITEMS)
        menu = " ".join(f"[{item}]" if n == place else f" {item} " for n, item in enumerate(ITEMS))
        print(f"{command:12} {menu}{chosen}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoder", help="the .hpo file of a self-paced study")
    parser.add_argument("--replay", help="a recording that MNE reads")
    parser.add_argument("--speed", type=float, default=1, help="0 is as fast as possible")
    arguments = parser.parse_args()
    decoder = hpo.load_decoder(arguments.decoder)
    if arguments.replay:
        commands = from_recording(decoder, arguments.replay, arguments.speed)
    else:
        commands = from_hpo_live()
    steer(commands, decoder.classes[:-1])  # the last class is idle


if __name__ == "__main__":
    main()
