package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
)

const maxAnswerBytes = 256 << 20

// Network is where load goes.
type Network struct {
	// Nodes are the nodes' URLs, and Shards the endpoints that take each shard's transactions.
	Nodes  []string
	Shards [][]string
	// ChainID is the one that clients see on shard 0, and App what the application calls itself.
	ChainID, App string
}

// Discover asks nodes, Shardmint's or CometBFT's, what they serve. A shard's load goes to those
// that hold it, or to all if none does.
func Discover(ctx context.Context, urls []string) (*Network, error) {
	client := newClient()
	defer client.CloseIdleConnections()
	n := &Network{}
	for _, url := range urls {
		if url = strings.TrimRight(url, "/"); !strings.Contains(url, "://") {
			url = "http://" + url
		}
		status, err := get[struct {
			NodeInfo struct{ Network string } `json:"node_info"`
			Node     *rpcresult.Node          `json:"shardmint"`
		}](ctx, client, url+"/status")
		if err != nil {
			return nil, err
		}
		if n.ChainID != "" && n.ChainID != status.NodeInfo.Network {
			return nil, fmt.Errorf("%s runs the chain %q and %s runs %q; name nodes of one network", n.Nodes[0], n.ChainID, url, status.NodeInfo.Network)
		}
		n.Nodes, n.ChainID = append(n.Nodes, url), status.NodeInfo.Network
		if status.Node == nil {
			n.Shards = [][]string{n.Nodes}
		} else if err := n.addHeld(ctx, client, url); err != nil {
			return nil, err
		}
	}
	if len(n.Shards) == 0 {
		return nil, errors.New("there is no node to load")
	}
	for shard, endpoints := range n.Shards {
		for i := 0; len(endpoints) == 0 && i < len(n.Nodes); i++ {
			n.Shards[shard] = append(n.Shards[shard], fmt.Sprint(n.Nodes[i], "/shard/", shard))
		}
	}
	info, err := get[struct{ Response struct{ Data string } }](ctx, client, n.Shards[0][0]+"/abci_info")
	n.App = info.Response.Data
	return n, err
}

func (n *Network) addHeld(ctx context.Context, client *http.Client, url string) error {
	answer, err := get[rpcresult.Shards](ctx, client, url+"/shards")
	for i, shard := range answer.Shards {
		if i == len(n.Shards) {
			n.Shards = append(n.Shards, nil)
		}
		if shard.Held {
			n.Shards[i] = append(n.Shards[i], fmt.Sprint(url, "/shard/", i))
		}
	}
	return err
}

func newClient() *http.Client {
	return &http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: maxInFlight, DisableCompression: true, WriteBufferSize: 64 << 10, ReadBufferSize: 64 << 10,
	}}
}

// rpcError is the error of a JSON-RPC answer.
type rpcError struct{ Message, Data string }

func (e *rpcError) Error() string {
	if e.Data != "" {
		return e.Data
	}
	return e.Message
}

func fetch(ctx context.Context, client *http.Client, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
}

// get makes a URI call.
func get[T any](ctx context.Context, client *http.Client, url string) (T, error) {
	var answer struct {
		Result T
		Error  *rpcError
	}
	body, err := fetch(ctx, client, url)
	if err != nil {
		return answer.Result, err
	}
	if err = json.Unmarshal(body, &answer); err == nil && answer.Error != nil {
		err = answer.Error
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", url, err)
	}
	return answer.Result, err
}
