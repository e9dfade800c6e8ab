package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/rpcresult"
	"github.com/shardmint/shardmint/internal/testnet"
)

// node is one container, and the client of its RPC.
type node struct {
	testnet.Node
	index   int
	name    string
	service service
	client  *http.Client
	// pid is set by the first reading of its memory.
	pid int
}

func newNode(index int, home testnet.Node) *node {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}, Timeout: 30 * time.Second}
	return &node{Node: home, index: index, name: home.Settings.Moniker, client: client}
}

// fetch posts body, or gets the route if there is none.
func (n *node) fetch(ctx context.Context, route string, body []byte) ([]byte, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, n.URL()+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := n.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

type answer[R any] struct {
	Result *R
	Error  *struct{ Message, Data string }
}

func (a answer[R]) unpack() (result R, err error) {
	switch {
	case a.Error != nil:
		return result, fmt.Errorf("%s: %s", a.Error.Message, a.Error.Data)
	case a.Result == nil:
		return result, io.ErrUnexpectedEOF
	}
	return *a.Result, nil
}

// get makes a URI call.
func get[R any](ctx context.Context, n *node, format string, args ...any) (result R, err error) {
	body, err := n.fetch(ctx, fmt.Sprintf(format, args...), nil)
	if err != nil {
		return result, err
	}
	var a answer[R]
	if err := json.Unmarshal(body, &a); err != nil {
		return result, err
	}
	return a.unpack()
}

// getHeights calls a method for each height from 1 to last, in batches.
func getHeights[R any](ctx context.Context, n *node, shard int, method string, last int64) ([]R, error) {
	const batch = 100
	var results []R
	for first := int64(1); first <= last; first += batch {
		var calls [][]byte
		for height := first; height <= min(last, first+batch-1); height++ {
			calls = append(calls, fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":{"height":"%[1]d"}}`, height, method))
		}
		body, err := n.fetch(ctx, fmt.Sprint("/shard/", shard), fmt.Appendf(nil, "[%s]", bytes.Join(calls, []byte(","))))
		if err != nil {
			return nil, err
		}
		var answers []answer[R]
		if err := json.Unmarshal(body, &answers); err != nil || len(answers) != len(calls) {
			return nil, fmt.Errorf("%d calls of %s were answered with %.200s", len(calls), method, body)
		}
		for i, a := range answers {
			result, err := a.unpack()
			if err != nil {
				return nil, fmt.Errorf("%s %d of shard %d: %w", method, first+int64(i), shard, err)
			}
			results = append(results, result)
		}
	}
	return results, nil
}

// header is what the trials read of the results of header and block.
type header struct {
	Header struct {
		Time      time.Time
		Committee cmtbytes.HexBytes `json:"validators_hash"`
	}
	Own rpcresult.Header `json:"shardmint"`
}

func (n *node) shards(ctx context.Context) ([]rpcresult.Shard, error) {
	result, err := get[rpcresult.Shards](ctx, n, "/shards")
	return result.Shards, err
}

// query asks coin, at the latest height if height is 0.
func (n *node) query(ctx context.Context, shard uint32, height int64, path string, data []byte) ([]byte, error) {
	result, err := get[struct {
		Response struct {
			Code  uint32
			Log   string
			Value []byte
		}
	}](ctx, n, "/shard/%d/abci_query?path=%%22%s%%22&data=0x%x&height=%d", shard, path, data, height)
	if err == nil && result.Response.Code != 0 {
		err = fmt.Errorf("query %s: %s", path, result.Response.Log)
	}
	return result.Response.Value, err
}

func (n *node) account(ctx context.Context, address coin.Address, shards uint32) (coin.Account, error) {
	value, err := n.query(ctx, address.Shard(shards), 0, coin.QueryAccount, address[:])
	if err != nil {
		return coin.Account{}, err
	}
	return coin.DecodeAccount(value)
}

// tips returns each shard's highest block on any node that answers promptly.
func (c *cluster) tips(ctx context.Context) []rpcresult.Shard {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	views := make([][]rpcresult.Shard, len(c.nodes))
	_ = each(c.nodes, func(n *node) (err error) { // A node that is down has no say.
		views[n.index], err = n.shards(ctx)
		return err
	})
	tips := make([]rpcresult.Shard, c.Genesis.Shards)
	for _, s := range slices.Concat(views...) {
		if s.Height > tips[s.Shard].Height {
			tips[s.Shard] = s
		}
	}
	return tips
}

// heights returns how far a node has each shard.
func (n *node) heights(ctx context.Context) (heights []int64, err error) {
	shards, err := n.shards(ctx)
	for _, s := range shards {
		heights = append(heights, s.Height)
	}
	return heights, err
}

// awaitHeights waits until every node has reached a height in each shard, with no problem.
func (c *cluster) awaitHeights(ctx context.Context, heights []int64) error {
	return each(c.nodes, func(n *node) error {
		return await(ctx, patience, func() error {
			shards, err := n.shards(ctx)
			for i, s := range shards {
				if s.Height < heights[i] || s.Problem != "" {
					return fmt.Errorf("shard %d is at height %d, with %d awaited; its problem is %q", i, s.Height, heights[i], s.Problem)
				}
			}
			return err
		})
	})
}
