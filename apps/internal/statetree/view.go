package statetree

import (
	"bytes"
	"crypto/sha256"
)

// reader reads pages and leaves, from wherever they are.
type reader struct {
	tree *Tree
	// frame holds the records from offset start on, which are not in the log yet.
	frame []byte
	start uint64
}

// unwritten returns the record if it is in the frame.
func (r *reader) unwritten(at ref) []byte {
	if r.frame == nil || at.offset < r.start {
		return nil
	}
	return r.frame[at.offset-r.start:][:at.size-checksumBytes]
}

func (r *reader) record(at ref) ([]byte, error) {
	if data := r.unwritten(at); data != nil {
		return data, nil
	}
	return r.tree.log.read(at)
}

func (r *reader) pageBytes(at ref, p position) ([]byte, error) {
	if data := r.unwritten(at); data != nil {
		return data, nil
	}
	if data := r.tree.cache.get(p, at.offset); data != nil {
		return data, nil
	}
	data, err := r.tree.log.read(at)
	if err == nil {
		r.tree.cache.put(p, at.offset, data)
	}
	return data, err
}

func (r *reader) readPage(into *page, at ref, p position) error {
	data, err := r.pageBytes(at, p)
	if err != nil {
		return err
	}
	return into.decode(data)
}

func (r *reader) leaf(s *slot) (key, value []byte, err error) {
	leaf := s.inline
	if s.kind == storedLeaf {
		if leaf, err = r.record(s.at); err != nil {
			return nil, nil, err
		}
	}
	return splitLeaf(leaf)
}

func (r *reader) get(s slot, key []byte, path *digest) ([]byte, error) {
	var p position
	for depth := 0; s.kind == inner; depth++ {
		data, err := r.pageBytes(s.at, p)
		if err != nil {
			return nil, err
		}
		i := digit(path, depth)
		if err := s.decodeChild(data, i); err != nil {
			return nil, err
		}
		p = p.child(i)
	}
	if s.kind == empty {
		return nil, nil
	}
	found, value, err := r.leaf(&s)
	if err != nil || !bytes.Equal(found, key) {
		return nil, err
	}
	return value, nil
}

// walk visits the leaves below s in the order of their paths.
func (r *reader) walk(s *slot, p position, visit func(key, value []byte) error) error {
	if s.kind == empty {
		return nil
	}
	if s.isLeaf() {
		key, value, err := r.leaf(s)
		if err != nil {
			return err
		}
		return visit(key, value)
	}
	var children page
	if err := r.readPage(&children, s.at, p); err != nil {
		return err
	}
	for i := range children {
		if err := r.walk(&children[i], p.child(i), visit); err != nil {
			return err
		}
	}
	return nil
}

// View is the state at one height. Commits do not change it, and its files stay until it is
// closed. It is safe for concurrent use.
type View struct {
	reader
	head head
}

// Close ends the view. Call it once.
func (v *View) Close() { v.tree.unpin(v.head.floor) }

// Height returns the height of the state.
func (v *View) Height() int64 { return v.head.height }

// Hash returns the root of the state.
func (v *View) Hash() []byte { return bytes.Clone(v.head.root.hash[:]) }

// Empty reports whether the state has no keys.
func (v *View) Empty() bool { return v.head.root.kind == empty }

// Bytes returns the size of the state on disk, without garbage. It depends on the contents alone.
func (v *View) Bytes() uint64 { return v.head.live }

// Get returns the key's value, which the caller must not change, or nil if it has none.
func (v *View) Get(key []byte) ([]byte, error) {
	path := sha256.Sum256(key)
	return v.get(v.head.root, key, &path)
}
