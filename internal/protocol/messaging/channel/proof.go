package channel

import (
	"errors"
	"fmt"

	inclusion "github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/wire"
)

// proof ties a run of messages, and an acknowledgement, to a header of their source. It says
// nothing of earlier messages: the reader supplies those from its own right edge of the tree, so a run
// that does not extend exactly what was read leads to another root.
type proof struct {
	source uint32
	header wire.Pointer
	claim  claim
	// rest covers what the header had sent after the run.
	rest compactRange
	// path leads from the claim's digest to the header's Channels.
	path [][]byte
}

// proofBytes bounds the encoding of a proof whose rest has at most so many messages.
func proofBytes(rest uint64, path int) int64 {
	const fixed = 4 + 8 + hashBytes + 3*8 + 8 + 1
	return int64(fixed + (rangeLimit(rest)+path)*hashBytes)
}

func (p *proof) appendTo(b canon.Bytes) canon.Bytes {
	b = b.Uint32(p.source).Int64(p.header.Height).Hash(p.header.Hash)
	b = p.claim.read.appendTo(b.Uint64(p.claim.sent))
	b = appendHashes(b.Uint64(p.rest.begin), p.rest.hashes)
	return appendHashes(append(b, byte(len(p.path))), p.path)
}

func (r *reader) proof() proof {
	p := proof{
		source: r.uint32(),
		header: wire.Pointer{Height: int64(r.uint64()), Hash: r.hash()},
		claim:  claim{r.count(), r.tally()},
	}
	p.rest = r.compactRange(r.count(), p.claim.sent)
	p.path = r.hashes(int(r.uint8()))
	if p.header.Height < 1 {
		r.fail(fmt.Errorf("a proof names height %d", p.header.Height))
	}
	return p
}

// encodeProofs returns what a block carries: nothing, or a proof for each source that it reads.
func encodeProofs(proofs []proof) []byte {
	if len(proofs) == 0 {
		return nil
	}
	b := newEncoding()
	for i := range proofs {
		b = proofs[i].appendTo(b)
	}
	return b
}

func decodeProofs(data []byte, shards uint32) ([]proof, error) {
	if len(data) == 0 {
		return nil, nil
	}
	var proofs []proof
	r, seen := newReader(data), wire.NewBitmap(int(shards))
	for {
		p := r.proof()
		if p.source >= shards || seen.Has(int(p.source)) {
			r.fail(fmt.Errorf("shard %d does not exist or has two proofs", p.source))
			break
		}
		seen.Set(int(p.source))
		if proofs = append(proofs, p); !r.more() {
			break
		}
	}
	return proofs, r.finish("the proofs of messages")
}

// reading is the result of reading a run of messages.
type reading struct {
	// edge covers the channel up to the run's end.
	edge compactRange
	// bytes counts the run's payloads.
	bytes uint64
	// channels is what the source's header must commit to.
	channels crypto.Hash
}

// follow hashes txs as the messages that come after edge, in the channel from the proof's source.
func (p *proof) follow(params Params, edge compactRange, txs []wire.Tx) (reading, error) {
	var bytes uint64
	for i, tx := range txs {
		m, ok := crossshard.Parse(tx.Bytes)
		switch due := edge.end + uint64(i); {
		case !ok || m.Source != p.source || m.Destination != params.Shard:
			return reading{}, fmt.Errorf("a transaction is not a message from shard %d to shard %d", p.source, params.Shard)
		case m.Sequence != due:
			return reading{}, fmt.Errorf("message %d of shard %d comes where message %d is due", m.Sequence, p.source, due)
		case int64(len(m.Payload)) > params.MaxPayloadBytes:
			return reading{}, fmt.Errorf("message %d of shard %d has a payload of %d bytes; the limit is %d",
				due, p.source, len(m.Payload), params.MaxPayloadBytes)
		}
		bytes += uint64(len(m.Payload))
	}
	if edge = edge.extend(txs); edge.end != p.rest.begin {
		return reading{}, fmt.Errorf("the messages of shard %d end before %d, and their proof before %d", p.source, edge.end, p.rest.begin)
	}
	// A peer with which nothing was ever exchanged has the zero digest.
	var digest crypto.Hash
	if p.claim != (claim{}) {
		digest = p.claim.digest(p.source, params.Shard, edge.join(p.rest).root())
	}
	root, err := inclusion.RootFromInclusionProof(rfc6962.DefaultHasher, uint64(params.Shard), uint64(params.Shards), leafHash(digest), p.path)
	if err != nil {
		return reading{}, fmt.Errorf("the proof for shard %d: %w", p.source, err)
	}
	return reading{edge, bytes, crypto.Hash(root)}, nil
}

var errUnproven = errors.New("the messages or the acknowledgement are not those that the header commits to")
