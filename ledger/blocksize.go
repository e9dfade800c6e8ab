package ledger

// BlockSize returns how many transactions a block has, and the length of its encoding, for far
// less than Block costs.
func (l *Ledger) BlockSize(height int64) (txs, bytes int, err error) {
	if err := l.checkHeight(height); err != nil {
		return 0, 0, err
	}
	return l.store.Size(height)
}
