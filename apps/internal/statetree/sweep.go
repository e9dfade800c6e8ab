package statetree

// maxLogRatio is how many times larger than the state the log grows before a sweep. A sweep copies
// the state once, so a larger ratio means fewer writes and more disk.
const maxLogRatio = 4

// sweep is the progress of copying all records below an offset to the end of the log. It goes in
// the order of paths, so that it writes each page about once.
type sweep struct {
	below uint64 // zero when there is no sweep
	// cursor is the digits of the path to the first subtree that is still to do.
	cursor []byte
}

// advanceSweep visits as many bytes as the commit itself wrote, so that the sweep ends before the
// log has grown by twice the state, and no block waits long for it.
func (s *Staged) advanceSweep() error {
	h, limits := &s.head, s.tree.limits
	if h.sweep.below == 0 {
		if s.start-h.floor < maxLogRatio*h.live+limits.slackBytes {
			return nil
		}
		h.sweep.below = s.start
	}
	run := sweeper{Staged: s, budget: max(len(s.frame), limits.sweepBytes)}
	if err := run.visit(&h.root, 0, nil, h.sweep.cursor); err != nil {
		return err
	}
	if h.sweep.cursor = run.stoppedAt; run.stoppedAt == nil {
		h.floor, h.sweep.below = h.sweep.below, 0
	}
	return nil
}

type sweeper struct {
	*Staged
	budget    int
	stoppedAt []byte
}

// visit moves the old records of the subtree at path, from its descendant at resume on.
func (s *sweeper) visit(node *slot, p position, path, resume []byte) error {
	old := node.at.offset < s.head.sweep.below
	if node.kind == storedLeaf && old {
		leaf, err := s.record(node.at)
		if err != nil {
			return err
		}
		s.budget -= len(leaf)
		node.at = s.writeRecord(leaf)
	}
	if node.kind != inner {
		return nil
	}
	var children page
	if err := s.readPage(&children, node.at, p); err != nil {
		return err
	}
	first := 0
	if len(resume) > 0 {
		first, resume = int(resume[0]), resume[1:]
	}
	for i := first; i < fanOut && s.stoppedAt == nil; i++ {
		childPath := append(path, byte(i))
		if s.budget <= 0 {
			s.stoppedAt = childPath
			break
		}
		before := children[i].at
		if err := s.visit(&children[i], p.child(i), childPath, resume); err != nil {
			return err
		}
		old, resume = old || children[i].at != before, nil
	}
	s.budget -= int(node.at.size)
	if old {
		node.at = s.writePage(&children, p)
	}
	return nil
}
