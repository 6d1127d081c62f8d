"""What several tests share."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
"""The checkout."""

UDP_ONLY = {
    f"{name}_DEFAULT_PROFILES_FILE": str(Path(__file__).resolve().with_name("udp.xml"))
    for name in ("FASTDDS", "FASTRTPS")
}
"""The environment that spares a process the stalls of shared memory, as in docs/safety.md."""
