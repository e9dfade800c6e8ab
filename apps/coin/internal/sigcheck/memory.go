package sigcheck

import (
	"crypto/sha256"
	"sync"
)

// generation is half of the most that a Memory holds, and more than a full mempool.
const generation = 1 << 17

// ID is a hash of signatures, their keys and all that they cover.
type ID [sha256.Size]byte

// Memory holds what has been found valid. It is ready to use at its zero value, and safe for concurrent use.
type Memory struct {
	mu           sync.Mutex
	newer, older map[ID]struct{}
}

// Add remembers id.
func (m *Memory) Add(id ID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.newer == nil || len(m.newer) >= generation {
		m.newer, m.older = map[ID]struct{}{}, m.newer
	}
	m.newer[id] = struct{}{}
}

// Has reports whether id is remembered, and then forgets it if told to.
func (m *Memory) Has(id ID, forget bool) (known bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, known = m.newer[id]; !known {
		_, known = m.older[id]
	}
	if forget {
		delete(m.newer, id)
		delete(m.older, id)
	}
	return known
}
