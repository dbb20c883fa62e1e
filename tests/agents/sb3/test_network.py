from agedist_agents.sb3.network import BufferNetwork
from oracles import setting_a


def test_network_size_does_not_grow_with_the_buffer():
    sizes = {
        sum(p.numel() for p in BufferNetwork(setting_a(k), 32).parameters()) for k in (17, 5000)
    }
    assert len(sizes) == 1
