package wire

// Outline is the former name of [CompactBlock].
//
// Deprecated: Use [CompactBlock].
type Outline = CompactBlock

// Outline is the former name of Compact.
//
// Deprecated: Use [LeaderProposalMessage.Compact].
func (p *LeaderProposalMessage) Outline(byHash Bitmap) *CompactBlock { return p.Compact(byHash) }

// Supply is the former name of AddMissing.
//
// Deprecated: Use [CompactBlock.AddMissing].
func (c *CompactBlock) Supply(set Bitmap, txs []Tx) error { return c.AddMissing(set, txs) }
