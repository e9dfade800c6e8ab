// Package client makes the RPC calls that commands need, with errors that say what to do.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"syscall"
)

const maxAnswerBytes = 8 << 20

// Client calls one node.
type Client struct {
	// address is for people. It has no password, and differs from base for a Unix socket.
	address, base string
	http          *http.Client
}

var shardPath = regexp.MustCompile(`(/shard/\d+)?/*$`)

// New returns a client of the node at HOST:PORT, or at an http, https, tcp or unix URL.
func New(address string) (*Client, error) {
	address = strings.TrimSpace(address)
	transport := http.DefaultTransport.(*http.Transport).Clone()
	c := &Client{address: address, http: &http.Client{
		Transport: transport,
		// A transaction goes only to the node that the user named.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if path, ok := strings.CutPrefix(address, "unix://"); ok {
		c.base, transport.Proxy = "http://localhost", nil
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", path)
		}
		return c, nil
	}
	text := strings.TrimPrefix(address, "tcp://")
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(shardPath.ReplaceAllString(text, ""))
	if err != nil || u.Host == "" || u.RawQuery+u.Fragment != "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%.100q is not the URL of a node's RPC; write it like http://127.0.0.1:26657", address)
	}
	c.address, c.base = u.Redacted(), u.String()
	return c, nil
}

// URL returns where the node is.
func (c *Client) URL() string { return c.address }

// Close drops the connections that are kept open.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Refusal is an error with which the node answered.
type Refusal struct {
	Message string `json:"message"`
	Data    string `json:"data"`
}

func (r *Refusal) Error() string { return fmt.Sprintf("%.1000s", cmp.Or(r.Data, r.Message)) }

// get calls a route of the whole node.
func get[R any](ctx context.Context, c *Client, route string) (*R, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.base+route, nil)
	if err != nil {
		return nil, err
	}
	return exchange[R](c, request)
}

// post calls a method of one shard. Unlike a GET, package http never sends it twice.
func post[R any](ctx context.Context, c *Client, shard uint32, method string, params map[string]any) (*R, error) {
	body, err := json.Marshal(map[string]any{"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, fmt.Sprint(c.base, "/shard/", shard), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	return exchange[R](c, request)
}

func exchange[R any](c *Client, request *http.Request) (*R, error) {
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.unreachable(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return nil, c.unreachable(err)
	}
	var answer struct {
		Result *R       `json:"result"`
		Error  *Refusal `json:"error"`
	}
	switch err := json.Unmarshal(body, &answer); {
	case err == nil && answer.Error != nil:
		return nil, answer.Error
	case err != nil || answer.Result == nil:
		return nil, fmt.Errorf("%s does not answer as a Shardmint node does (HTTP %d); name a node's RPC address with --node", c.address, response.StatusCode)
	}
	return answer.Result, nil
}

func (c *Client) unreachable(err error) error {
	if inner, ok := errors.AsType[*url.Error](err); ok {
		err = inner.Err
	}
	switch {
	case errors.Is(err, context.Canceled):
		return errors.New("interrupted")
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the node at %s did not answer in time; look at its log, or raise --timeout", c.address)
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ENOENT):
		return fmt.Errorf("no node is listening at %s; start it, or name another with --node", c.address)
	}
	return fmt.Errorf("cannot reach a node at %s: %w; name a node's RPC address with --node", c.address, err)
}
