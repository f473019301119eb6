"""Writers of the formats for which no library has one, made from their specifications."""

import struct

import numpy as np

_XDF_TYPES = {"float32": "<f4", "int32": "<i4"}


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(name, kind, rate, stamps, values, labels=()):
    """An XDF stream of ``values``, which are ``(samples,)`` or ``(samples, channels)``."""
    values = np.asarray(values).reshape(len(stamps), -1)
    form = {"U": "string", "f": "float32", "i": "int32"}[values.dtype.kind]
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{values.shape[1]}</channel_count><channel_format>{form}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    samples = [struct.pack("<BI", 4, len(stamps))]
    for stamp, row in zip(stamps, values, strict=True):
        samples.append(struct.pack("<Bd", 8, stamp))
        if form == "string":
            samples += [bytes([1, len(text.encode())]) + text.encode() for text in row]
        else:
            samples.append(row.astype(_XDF_TYPES[form]).tobytes())
    return header.encode(), b"".join(samples), b"<info></info>"


def write_xdf(path, *streams):
    chunks = [
        _chunk(tag, struct.pack("<I", number) + content)
        for number, parts in enumerate(streams)
        for tag, content in zip((2, 3, 6), parts, strict=True)
    ]
    path.write_bytes(b"XDF:" + _chunk(1, b"<info><version>1.0</version></info>") + b"".join(chunks))
    return path


def write_bci2000(path, counts, states, parameters, sample_type=None):
    """Write ``(channels, samples)`` and {state: (bits, values)}; version 1.1 with a sample type."""
    lines, bits = ["[ State Vector Definition ] "], []
    for name, (n_bits, values) in states.items():
        lines.append(f"{name} {n_bits} 0 {len(bits) // 8} {len(bits) % 8}")
        bits += [np.broadcast_to(values, counts.shape[1]) >> place & 1 for place in range(n_bits)]
    packed = np.packbits(np.transpose(bits), axis=1, bitorder="little")
    lines.append("[ Parameter Definition ] ")
    lines += [f"Source list {name}= {value} // a = b" for name, value in parameters.items()]
    first = f"HeaderLen= ##### SourceCh= {len(counts)} StatevectorLen= {packed.shape[1]}"
    if sample_type:
        first = f"BCI2000V= 1.1 {first} DataFormat= {sample_type}"
    header = "\r\n".join([first, *lines, "", ""])
    signal = counts.T.astype(np.dtype(sample_type or "int16").newbyteorder("<"), order="C")
    body = np.hstack([signal.view(np.uint8), packed]).tobytes()
    path.write_bytes(header.replace("#####", f"{len(header):5}").encode() + body)
    return path
