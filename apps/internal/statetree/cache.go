package statetree

import "sync"

const (
	// topPositions is the number of pages in the top six layers: about 15 MB when all are there,
	// which takes some 100,000 keys.
	topPositions = (1<<(6*pageLevels) - 1) / (fanOut - 1)
	// deepBits gives the pages below them 65,536 places: about 12 MB of accounts, and 50 at most.
	deepBits = 16
)

// position numbers the pages from the root down. Far down it wraps around, which does no harm.
type position uint64

func (p position) child(i int) position { return p*fanOut + position(i) + 1 }

// pageCache holds the newest version seen of each page near the root, since every path crosses
// those. Deeper pages share places. A newer page takes the place of an older, so nothing is evicted.
type pageCache [topPositions + 1<<deepBits]cachedPage

type cachedPage struct {
	mu     sync.Mutex
	offset uint64
	data   []byte
}

func (c *pageCache) place(p position) *cachedPage {
	const goldenRatio = 0x9e3779b97f4a7c15
	if p >= topPositions {
		p = topPositions + p*goldenRatio>>(64-deepBits)
	}
	return &c[p]
}

func (c *pageCache) get(p position, offset uint64) (data []byte) {
	entry := c.place(p)
	entry.mu.Lock()
	if entry.offset == offset {
		data = entry.data
	}
	entry.mu.Unlock()
	return data
}

func (c *pageCache) put(p position, offset uint64, data []byte) {
	entry := c.place(p)
	entry.mu.Lock()
	defer entry.mu.Unlock()
	// A deep page is wanted again soon whatever its age: it is read to be checked, and then to be changed.
	if entry.offset < offset || p >= topPositions {
		entry.offset, entry.data = offset, data
	}
}
