package statetree

import (
	"bytes"
	"crypto/sha256"
	"slices"

	ics23 "github.com/cosmos/ics23/go"
)

// descend goes down from the root, taking at each level the turn that choose returns, until it
// meets a leaf or an empty subtree. It returns that, and the subtrees that it passed by, top first.
func (r *reader) descend(root slot, choose func(level int, halves *[2]slot) int) (end slot, siblings []slot, err error) {
	var (
		children page
		p        position
	)
	for end = root; end.kind == inner; {
		if err := r.readPage(&children, end.at, p); err != nil {
			return slot{}, nil, err
		}
		first := 0
		for width := fanOut / 2; width > 0 && end.kind == inner; width /= 2 {
			halves := [2]slot{fold(children[first:][:width]), fold(children[first+width:][:width])}
			turn := choose(len(siblings), &halves)
			end, first = halves[turn], first+turn*width
			siblings = append(siblings, halves[1-turn])
		}
		p = p.child(first)
	}
	return end, siblings, nil
}

func (r *reader) follow(root slot, path *digest) (end slot, siblings []slot, err error) {
	return r.descend(root, func(level int, _ *[2]slot) int { return bit(path, level) })
}

// Prove returns a proof, under ics23.SmtSpec, of the key's value or of its absence. In an empty
// tree, for which ICS-23 has no proof, that is one of absence with no neighbours.
func (v *View) Prove(key []byte) (*ics23.CommitmentProof, error) {
	path := sha256.Sum256(key)
	end, siblings, err := v.follow(v.head.root, &path)
	if err != nil {
		return nil, err
	}
	var neighbours [2]*ics23.ExistenceProof
	if end.isLeaf() {
		met, err := v.existence(&end, siblings)
		if err != nil {
			return nil, err
		}
		if bytes.Equal(met.Key, key) {
			return &ics23.CommitmentProof{Proof: &ics23.CommitmentProof_Exist{Exist: met}}, nil
		}
		if metPath := sha256.Sum256(met.Key); bytes.Compare(metPath[:], path[:]) < 0 {
			neighbours[0] = met
		} else {
			neighbours[1] = met
		}
	}
	for side := range neighbours {
		if neighbours[side] == nil {
			if neighbours[side], err = v.neighbour(&path, siblings, side); err != nil {
				return nil, err
			}
		}
	}
	absence := &ics23.NonExistenceProof{Key: key, Left: neighbours[0], Right: neighbours[1]}
	return &ics23.CommitmentProof{Proof: &ics23.CommitmentProof_Nonexist{Nonexist: absence}}, nil
}

// neighbour proves the nearest leaf among the siblings on one side of path, if there is any.
func (v *View) neighbour(path *digest, siblings []slot, side int) (*ics23.ExistenceProof, error) {
	fork := len(siblings) - 1
	for fork >= 0 && (bit(path, fork) == side || siblings[fork].kind == empty) {
		fork--
	}
	if fork < 0 {
		return nil, nil
	}
	end, passed, err := v.descend(v.head.root, func(level int, halves *[2]slot) int {
		switch {
		case level < fork:
			return bit(path, level)
		case level == fork || halves[1-side].kind == empty:
			return side
		}
		return 1 - side
	})
	if err != nil {
		return nil, err
	}
	return v.existence(&end, passed)
}

func (v *View) existence(leaf *slot, siblings []slot) (*ics23.ExistenceProof, error) {
	key, value, err := v.leaf(leaf)
	if err != nil {
		return nil, err
	}
	path, leafOp := sha256.Sum256(key), *ics23.SmtSpec.LeafSpec
	proof := &ics23.ExistenceProof{Key: key, Value: value, Leaf: &leafOp}
	for level, sibling := range slices.Backward(siblings) {
		step := &ics23.InnerOp{Hash: ics23.HashOp_SHA256, Prefix: []byte{1}}
		if bit(&path, level) == 0 {
			step.Suffix = sibling.hash[:]
		} else {
			step.Prefix = slices.Concat(step.Prefix, sibling.hash[:])
		}
		proof.Path = append(proof.Path, step)
	}
	return proof, nil
}
