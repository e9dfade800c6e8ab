package statetree

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// Staged is a new tree that is ready to be committed. Dropping it leaves no trace.
type Staged struct {
	reader
	head  head
	pages []newPage
}

// newPage belongs in the cache once it is committed.
type newPage struct {
	position position
	at       ref
}

// Hash returns the root of the new tree.
func (s *Staged) Hash() []byte { return bytes.Clone(s.head.root.hash[:]) }

// apply makes the changes, which are sorted and all lie below node, and reports whether they made
// a difference. Each page on their paths is hashed and written once, however many cross it.
func (s *Staged) apply(node *slot, depth int, p position, changes []*change) (changed bool, err error) {
	if len(changes) == 0 {
		return false, nil
	}
	var children page
	switch {
	case node.kind == inner:
		if err := s.readPage(&children, node.at, p); err != nil {
			return false, err
		}
	case node.kind == empty && len(changes) == 1:
		return s.setLeaf(node, changes[0])
	case node.isLeaf():
		key, _, err := s.leaf(node)
		if err != nil {
			return false, err
		}
		path := sha256.Sum256(key)
		if len(changes) == 1 && changes[0].path == path {
			return s.setLeaf(node, changes[0])
		}
		children[digit(&path, depth)] = *node
	}

	for len(changes) > 0 {
		i, n := digit(&changes[0].path, depth), 1
		for n < len(changes) && digit(&changes[n].path, depth) == i {
			n++
		}
		differs, err := s.apply(&children[i], depth+1, p.child(i), changes[:n])
		if err != nil {
			return false, err
		}
		changed, changes = changed || differs, changes[n:]
	}
	if !changed {
		return false, nil
	}
	if node.kind == inner {
		s.head.live -= uint64(node.at.size)
	}
	if *node = fold(children[:]); node.kind == inner {
		node.at = s.writePage(&children, p)
		s.head.live += uint64(node.at.size)
	}
	return true, nil
}

// setLeaf applies a change to a slot that is empty or holds the same key.
func (s *Staged) setLeaf(node *slot, c *change) (changed bool, err error) {
	var next slot
	if c.leaf != nil {
		_, value, err := splitLeaf(c.leaf)
		if err != nil {
			return false, err
		}
		next.hash = leafHash(&c.path, value)
	}
	if next.hash == node.hash {
		return false, nil
	}
	if len(c.leaf) > maxInline {
		next.kind, next.at = storedLeaf, s.writeRecord(c.leaf)
	} else if c.leaf != nil {
		next.kind, next.inline = inlineLeaf, c.leaf
	}
	s.head.live = s.head.live + uint64(next.at.size) - uint64(node.at.size)
	*node = next
	return true, nil
}

func (s *Staged) writePage(children *page, p position) ref {
	const maxPageBytes = fanOut*(1+sha256.Size+maxInline) + checksumBytes
	s.reserve(maxPageBytes)
	from := len(s.frame)
	s.frame = children.append(s.frame)
	at := s.endRecord(from)
	s.pages = append(s.pages, newPage{position: p, at: at})
	return at
}

func (s *Staged) writeRecord(data []byte) ref {
	s.reserve(len(data) + checksumBytes)
	s.frame = append(s.frame, data...)
	return s.endRecord(len(s.frame) - len(data))
}

// reserve doubles the frame where append would grow it by a quarter, and copy it that much more.
func (s *Staged) reserve(n int) {
	if cap(s.frame)-len(s.frame) < n {
		s.frame = slices.Grow(s.frame, max(n, len(s.frame)))
	}
}

// endRecord makes a record of the frame's bytes from an index on.
func (s *Staged) endRecord(from int) ref {
	s.frame = binary.BigEndian.AppendUint32(s.frame, checksum(s.frame[from:]))
	return ref{offset: s.start + uint64(from), size: uint32(len(s.frame) - from)}
}
