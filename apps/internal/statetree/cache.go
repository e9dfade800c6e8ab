package statetree

import "sync/atomic"

// cachedPositions is the number of pages in the top six layers: about 15 MB when all are there,
// which takes some 100,000 keys.
const cachedPositions = (1<<(6*pageLevels) - 1) / (fanOut - 1)

// position numbers the pages from the root down. All that lie below the cache share one number.
type position uint32

func (p position) child(i int) position {
	return min(p*fanOut+position(i)+1, cachedPositions)
}

// pageCache holds the newest version seen of each page near the root. Every path crosses those,
// and a newer version takes the place of the older, so the cache needs no eviction.
type pageCache [cachedPositions]atomic.Pointer[cachedPage]

// deepBits gives the cache of deep pages 65,536 places: about 12 MB of accounts, and 50 at most.
const deepBits = 16

// deepCache holds pages from below the top layers, each in the place that its offset picks. A
// transaction's keys are read when it is checked, proposed and executed, and then their pages are replaced.
type deepCache [1 << deepBits]atomic.Pointer[cachedPage]

func (c *deepCache) place(offset uint64) *atomic.Pointer[cachedPage] {
	const goldenRatio = 0x9e3779b97f4a7c15
	return &c[offset*goldenRatio>>(64-deepBits)]
}

func (c *deepCache) get(offset uint64) []byte {
	if entry := c.place(offset).Load(); entry != nil && entry.offset == offset {
		return entry.data
	}
	return nil
}

func (c *deepCache) put(offset uint64, data []byte) {
	c.place(offset).Store(&cachedPage{offset: offset, data: data})
}

type cachedPage struct {
	offset uint64
	data   []byte
}

func (c *pageCache) get(p position, offset uint64) []byte {
	if entry := c[p].Load(); entry != nil && entry.offset == offset {
		return entry.data
	}
	return nil
}

func (c *pageCache) put(p position, offset uint64, data []byte) {
	if old := c[p].Load(); old == nil || old.offset < offset {
		c[p].CompareAndSwap(old, &cachedPage{offset: offset, data: data})
	}
}
