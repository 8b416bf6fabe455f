"""The public networks of the benchmark: its cases, and where scikit-rf publishes each file."""

# The numbers of common poles that scikit-rf fits to each file.
CASES = {
    'ringslot_meas.s1p': (4, 6),
    'ringslot.s2p': (3, 5),
    'tx190.s2p': (12,),
    'cst4.s4p': (8, 16),
    'agilent.s4p': (26, 53),
}
REPOSITORY = 'https://github.com/scikit-rf/scikit-rf'
# The path of each file in that repository, and its SHA-256.
SOURCES = {
    'ringslot_meas.s1p': (
        'skrf/data/ring slot measured.s1p',
        'd916949bdcce147e2d246d9674469042f35bc7b79a3e0683b64b5bf9aad20f4d',
    ),
    'ringslot.s2p': (
        'skrf/data/ring slot.s2p',
        'bc19b5cff45992a96c1b8c58d6dd101b4860d95e1a1be888495f4ee6e1580d4c',
    ),
    'tx190.s2p': (
        'doc/source/examples/vectorfitting/190ghz_tx_measured.S2P',
        'e767b132764a658efa80e89417c801bf92bcdd135e6e7cbd42f4b62074cf8e7b',
    ),
    'cst4.s4p': (
        'skrf/tests/cst_example_4ports.s4p',
        'a76ae58187ff3eed490b4f422abe41f3d0702a1bad49d1db6a0186a23abd4048',
    ),
    'agilent.s4p': (
        'doc/source/examples/vectorfitting/Agilent_E5071B.s4p',
        '06193c7f8956664e90461987a8b7d3ea2c4323f6fec8f3a175f0b64098e77548',
    ),
}
