"""Tunstall coding of a chunk of bits into one of M messages."""

import heapq
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.attributes import SetOnce
from agedist_env.support.errors import InputError, finite_number, show, whole_number

MAX_CODEWORDS = 2**16
MAX_WORD_LENGTH = 2048


class TunstallCode(SetOnce):
    """The code of headerless packets that have `codewords`: a Tunstall dictionary of bit strings.

    It has `size` words, for independent bits that are 1 with probability `prob_one`.
    Starting from {0, 1}, the most probable word is replaced by its two extensions until there
    are `size` (ties: the shorter, then the smaller). Words are numbered in lexicographic order.

    Chunks are listed newest bit first. One of at most `raw_bits` = ⌊log2 size⌋ bits is sent as
    it is; a longer one is padded with zeros, and the word that starts it is sent.

    Args:
        size: M, the number of words, from 2 to 65,536.
        prob_one: The probability that a bit is 1, strictly between 0 and 1.

    Attributes:
        words: The dictionary, as strings of 0 and 1.
        lengths: The bits in each word.
        probs: The probability of each word.
        raw_bits: The longest chunk that is sent as it is.

    Raises:
        InputError: If an argument is out of range, or a word would have over 2,048 bits.

    Example:
        >>> code = TunstallCode(5, 0.3)
        >>> code.words
        ('0000', '0001', '001', '01', '1')
        >>> code.decode(code.encode([0, 0, 1, 1]), length=4)
        [0, 0, 1]
    """

    _set_once = ("raw_bits", "words", "lengths", "probs")

    def __init__(self, size: int, prob_one: float) -> None:
        size = whole_number("codewords", size, 2, MAX_CODEWORDS)
        if not 0 < finite_number("prob_one", prob_one) < 1:
            raise InputError(f"prob_one is {prob_one}; give a probability strictly inside (0, 1)")
        self.raw_bits: int = size.bit_length() - 1
        self.words: tuple[str, ...] = _dictionary(size, float(prob_one))
        self.lengths: Ints = np.array([len(word) for word in self.words])
        ones = np.array([word.count("1") for word in self.words])
        self.probs: Floats = prob_one**ones * (1 - prob_one) ** (self.lengths - ones)
        self._tree = parse_tree(self.words)

    def encode(self, bits: Sequence[int]) -> int:
        """Choose the message that stands for the start of a chunk.

        Args:
            bits: The chunk, as 0s and 1s with the newest first.

        Returns:
            A number from 0 to `size` − 1.

        Raises:
            InputError: If `bits` holds anything else.
        """
        if any(bit not in (0, 1) for bit in bits):
            raise InputError(f"bits is {show(bits)}; give a sequence of 0 and 1")
        if len(bits) <= self.raw_bits:
            return sum(int(bit) << place for place, bit in enumerate(bits))
        node = 0
        read = 0
        while node >= 0:
            node = int(self._tree[node, int(bits[read]) if read < len(bits) else 0])
            read += 1
        return -1 - node

    def decode(self, message: int, length: int) -> list[int]:
        """Recover the bits that a message delivers.

        Args:
            message: What `encode` returned.
            length: The length of the chunk, which both ends know.

        Returns:
            The start of the chunk, newest first. The rest of the chunk is lost.

        Raises:
            InputError: If the code has no such message, or `length` is negative.
        """
        message = whole_number("message", message, 0, len(self.words) - 1)
        length = whole_number("length", length, 0)
        if length <= self.raw_bits:
            return [message >> place & 1 for place in range(length)]
        return [int(bit) for bit in self.words[message][:length]]


@lru_cache(maxsize=8)
def shared_code(size: int, prob_one: float) -> TunstallCode:
    """One code for all the problems that use it, since a large one takes a second to build."""
    return TunstallCode(size, prob_one)


@lru_cache(maxsize=8)
def _dictionary(size: int, prob_one: float) -> tuple[str, ...]:
    """The words in order. The heap holds minus each word's probability, its length and itself."""
    one = Fraction(str(prob_one))  # exact, so that equal probabilities tie
    heap = [(Fraction(-1), 0, "")]
    while len(heap) < size:
        weight, length, word = heapq.heappop(heap)
        if length == MAX_WORD_LENGTH:
            raise InputError(
                f"{size} codewords for bits that are 1 with probability {prob_one:g} need words "
                f"of over {MAX_WORD_LENGTH} bits; use fewer codewords"
            )
        heapq.heappush(heap, (weight * (1 - one), length + 1, word + "0"))
        heapq.heappush(heap, (weight * one, length + 1, word + "1"))
    return tuple(sorted(word for _, _, word in heap))


def parse_tree(words: Sequence[str]) -> Ints:
    """Row n holds where bits 0 and 1 lead from node n: a node, or −1 − the number of a word."""
    tree = [[0, 0]]
    for number, word in enumerate(words):
        node = 0
        for bit in map(int, word[:-1]):
            if not tree[node][bit]:
                tree[node][bit] = len(tree)
                tree.append([0, 0])
            node = tree[node][bit]
        tree[node][int(word[-1])] = -1 - number
    return np.array(tree, dtype=np.int64)
