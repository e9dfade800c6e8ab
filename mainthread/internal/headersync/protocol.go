package headersync

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/mainthread/internal/headersync/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// A span has at most spanHeaders, and ends with the header that takes it to spanBytes.
	spanHeaders = 512
	spanBytes   = 512 << 10
	// spansPerPeer is how many spans one peer is asked for at once.
	spansPerPeer = 4
	hashBytes    = len(crypto.Hash{})
)

// tipsService is the exchange of tips.
func tipsService() network.Service {
	return network.Service{
		Name: "headers/tips", MaxRequestBytes: 32 << 10, MaxResponseBytes: 32 << 10,
		PerPeer: 2, Rate: 20, Timeout: 5 * time.Second,
	}
}

// spanService is the fetching of headers.
func spanService() network.Service {
	return network.Service{
		Name: "headers/span", MaxRequestBytes: 256, MaxResponseBytes: spanBytes + 2*wire.MaxHeaderBytes,
		PerPeer: 2 * spansPerPeer, Rate: 300, Timeout: 15 * time.Second,
	}
}

// termService tells which committee votes at a height, and from when to when.
func termService() network.Service {
	return network.Service{
		Name: "headers/term", MaxRequestBytes: 256, MaxResponseBytes: wire.MaxHeaderBytes,
		PerPeer: 2 * spansPerPeer, Rate: 300, Timeout: 15 * time.Second,
	}
}

// claim is the headers that a node says it has of one shard. The zero value claims none.
type claim struct {
	earliest, height int64
	hash             crypto.Hash
}

func (c claim) has(height int64) bool { return c.earliest <= height && height <= c.height }

func encodeTips(claims []claim) ([]byte, error) {
	var out pb.Tips
	for _, c := range claims {
		out.Heights, out.Earliest = append(out.Heights, c.height), append(out.Earliest, c.earliest)
		out.Hashes = append(out.Hashes, c.hash[:]...)
	}
	return proto.Marshal(&out)
}

func decodeTips(data []byte, shards int) ([]claim, error) {
	var in pb.Tips
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, fmt.Errorf("malformed tips: %w", err)
	}
	if len(in.GetHeights()) != shards || len(in.GetEarliest()) != shards || len(in.GetHashes()) != shards*hashBytes {
		return nil, fmt.Errorf("malformed tips: they are not for %d shards", shards)
	}
	claims := make([]claim, shards)
	for i := range claims {
		claims[i] = claim{in.GetEarliest()[i], in.GetHeights()[i], crypto.Hash(in.GetHashes()[i*hashBytes:])}
		if c := claims[i]; c.earliest < 0 || c.earliest > c.height {
			return nil, fmt.Errorf("malformed tips: shard %d runs from height %d to %d", i, c.earliest, c.height)
		}
	}
	return claims, nil
}

// spanRequest is a request for consecutive headers.
type spanRequest struct {
	shard uint32
	from  int64
	count int
}

func (w spanRequest) last() int64 { return w.from + int64(w.count) - 1 }

func (w spanRequest) encode() ([]byte, error) {
	return proto.Marshal(&pb.SpanRequest{Shard: w.shard, From: w.from, Count: uint32(w.count)})
}

func decodeSpanRequest(data []byte, shards uint32) (spanRequest, error) {
	var in pb.SpanRequest
	switch err := proto.Unmarshal(data, &in); {
	case err != nil:
		return spanRequest{}, fmt.Errorf("malformed request for headers: %w", err)
	case in.GetShard() >= shards:
		return spanRequest{}, fmt.Errorf("there is no shard %d; the chain has %d", in.GetShard(), shards)
	case in.GetFrom() <= 0 || in.GetCount() == 0:
		return spanRequest{}, errors.New("a request for headers needs a positive height and count")
	}
	return spanRequest{in.GetShard(), in.GetFrom(), int(min(in.GetCount(), spanHeaders))}, nil
}

// decodeSpan reads the answer to a request, and checks that it holds the heights asked for.
func decodeSpan(data []byte, w spanRequest) ([]*wire.CertifiedHeader, error) {
	var in pb.Span
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, fmt.Errorf("malformed span: %w", err)
	}
	headers, err := list.Decode(in.GetHeaders(), w.count, wire.DecodeAs[*wire.CertifiedHeader])
	if err != nil {
		return nil, fmt.Errorf("malformed span: %w", err)
	}
	if len(headers) == 0 {
		return nil, errors.New("malformed span: it is empty")
	}
	for i, h := range headers {
		if h.Shard != w.shard || h.Height != w.from+int64(i) {
			return nil, fmt.Errorf("the span has height %d of shard %d in place of height %d of shard %d",
				h.Height, h.Shard, w.from+int64(i), w.shard)
		}
	}
	return headers, nil
}

// decodeTerm reads the answer about a height. The committee stays encoded, since checking its keys
// is slow and seldom needed.
func decodeTerm(data []byte, height int64) (*pb.Term, error) {
	var in pb.Term
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, fmt.Errorf("malformed term: %w", err)
	}
	if in.GetFirst() <= 0 || in.GetFirst() > height || in.GetLast() < height {
		return nil, fmt.Errorf("the term from height %d to %d does not hold height %d", in.GetFirst(), in.GetLast(), height)
	}
	return &in, nil
}
