// Package audit puts a coin network under load and then judges it from outside, through its RPC and
// its logs. The Docker suite and the simulation share it, so that they check the same things.
package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
)

// Client calls one node.
type Client struct {
	Name, URL string
	HTTP      *http.Client
}

// Fetch posts body, or gets the route if there is none.
func (c *Client) Fetch(ctx context.Context, route string, body []byte) ([]byte, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.HTTP.Do(request)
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

// Get makes a URI call.
func Get[R any](ctx context.Context, c *Client, route string) (result R, err error) {
	body, err := c.Fetch(ctx, route, nil)
	if err != nil {
		return result, err
	}
	var a answer[R]
	if err := json.Unmarshal(body, &a); err != nil {
		return result, err
	}
	return a.unpack()
}

// getHeights calls a method for each height from first to last, in batches.
func getHeights[R any](ctx context.Context, c *Client, shard int, method string, first, last int64) ([]R, error) {
	const batch = 100
	var results []R
	for ; first <= last; first += batch {
		var calls [][]byte
		for height := first; height <= min(last, first+batch-1); height++ {
			calls = append(calls, fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":{"height":"%[1]d"}}`, height, method))
		}
		body, err := c.Fetch(ctx, fmt.Sprint("/shard/", shard), fmt.Appendf(nil, "[%s]", bytes.Join(calls, []byte(","))))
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

// Shards returns how each shard stands on the node.
func (c *Client) Shards(ctx context.Context) ([]rpcresult.Shard, error) {
	result, err := Get[rpcresult.Shards](ctx, c, "/shards")
	return result.Shards, err
}

// Heights returns how far the node has each shard.
func (c *Client) Heights(ctx context.Context) (heights []int64, err error) {
	shards, err := c.Shards(ctx)
	for _, s := range shards {
		heights = append(heights, s.Height)
	}
	return heights, err
}

// Header is what is read of a result of the route header.
type Header struct {
	Header struct {
		Height    int64 `json:"height,string"`
		Time      time.Time
		Committee cmtbytes.HexBytes `json:"validators_hash"`
	}
	Own rpcresult.Header `json:"shardmint"`
}

// Chains returns the headers that the node has of each shard, up to the given heights.
func (c *Client) Chains(ctx context.Context, heights []int64) ([][]Header, error) {
	shards, err := c.Shards(ctx)
	if err != nil {
		return nil, err
	}
	chains := make([][]Header, len(heights))
	for shard, height := range heights {
		first := int64(1)
		if !shards[shard].Held {
			first = max(first, shards[shard].EarliestHeight)
		}
		if chains[shard], err = getHeights[Header](ctx, c, shard, "header", first, min(height, shards[shard].Height)); err != nil {
			return nil, err
		}
	}
	return chains, nil
}

// Query asks the application, at the latest height if height is 0.
func (c *Client) Query(ctx context.Context, shard uint32, height int64, path string, data []byte) ([]byte, error) {
	result, err := Get[struct {
		Response struct {
			Code  uint32
			Log   string
			Value []byte
		}
	}](ctx, c, fmt.Sprintf("/shard/%d/abci_query?path=%%22%s%%22&data=0x%x&height=%d", shard, path, data, height))
	if err == nil && result.Response.Code != 0 {
		err = fmt.Errorf("query %s: %s", path, result.Response.Log)
	}
	return result.Response.Value, err
}

func (c *Client) account(ctx context.Context, shard uint32, height int64, address coin.Address) (coin.Account, error) {
	value, err := c.Query(ctx, shard, height, coin.QueryAccount, address[:])
	if err != nil {
		return coin.Account{}, err
	}
	return coin.DecodeAccount(value)
}
