package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/rpc/internal/limit"
)

var errBatchTooLarge = jsonrpc.ServerError(fmt.Errorf("the batch's answers are over %d MiB, so this call was not made; split the batch", source.MaxPageBytes>>20))

// exchange is one request, of one call or a batch, and its answer.
type exchange struct {
	*endpoint
	// socket is nil over plain HTTP.
	socket *socket
	claim  *limit.Claim

	out     []byte
	answers int
	// failure is the error of the last call that had one.
	failure error
}

// run answers the calls in order. The call timeout covers all of them.
func (x *exchange) run(ctx context.Context, calls []jsonrpc.Call, batch bool) {
	if len(calls) == 0 {
		return
	}
	if batch {
		x.out = append(x.out, '[')
	}
	timed, cancel := context.WithTimeout(ctx, x.config.CallTimeout)
	defer cancel()
	for len(calls) > 0 {
		call, count := &calls[0], 1
		r, known := x.routes[call.Method]
		switch {
		case call.Err != nil:
			x.fail(call, call.Err)
		case !known:
			x.fail(call, jsonrpc.MethodNotFound(fmt.Sprintf("there is no method %.40q; GET / lists them", call.Method)))
		case len(x.out) > source.MaxPageBytes:
			x.fail(call, errBatchTooLarge)
		case r.broadcast != none:
			for count < len(calls) && calls[count].Method == call.Method && calls[count].Err == nil {
				count++
			}
			if r.broadcast == untilCommitted {
				x.broadcast(ctx, calls[:count], r) // It has a timeout of its own.
			} else {
				x.broadcast(timed, calls[:count], r)
			}
		default:
			x.call(timed, call, r)
		}
		calls = calls[count:]
	}
	if batch {
		x.out = append(x.out, ']')
	}
}

func (x *exchange) call(ctx context.Context, call *jsonrpc.Call, r route) {
	start := time.Now()
	result, err := x.result(ctx, call, r)
	if err == nil {
		err = x.claim.Add(len(result))
	}
	switch {
	case err == nil:
		x.open(call)
		x.out = append(append(x.out, result...), '}')
	case errors.Is(err, limit.ErrBusy):
		x.fail(call, jsonrpc.ServerError(err))
	case x.ctx.Err() != nil:
		x.fail(call, jsonrpc.ServerError(errStopping))
	case errors.Is(err, context.DeadlineExceeded):
		x.fail(call, fmt.Errorf("the call took longer than the limit of %v (rpc.timeout_call): %w", x.config.CallTimeout, err))
	default:
		x.fail(call, err)
	}
	x.observe(call.Method, time.Since(start), err)
}

func (x *exchange) result(ctx context.Context, call *jsonrpc.Call, r route) (_ []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			x.log.Error("an RPC call panicked", "shard", x.shard, "method", call.Method, "panic", cause, "stack", string(debug.Stack()))
			err = errors.New("the node failed on this call; its log has the cause")
		}
	}()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := x.problem(); err != nil && !r.aboutNode {
		return nil, err
	}
	if r.heavy {
		select {
		case x.heavy <- struct{}{}:
			defer func() { <-x.heavy }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	result, err := r.answer(&request{exchange: x, Args: call.Args(r.params), id: call.ID}, ctx)
	if err != nil {
		return nil, err
	}
	if encoded, ok := result.(json.RawMessage); ok {
		return encoded, nil
	}
	return cmtjson.Marshal(result)
}

// open begins a call's answer. The caller appends the result and a closing brace.
func (x *exchange) open(call *jsonrpc.Call) {
	x.separate()
	x.out = jsonrpc.OpenResult(x.out, call.ID)
}

func (x *exchange) fail(call *jsonrpc.Call, err error) {
	x.separate()
	x.out, x.failure = jsonrpc.AppendError(x.out, call.ID, err), err
}

func (x *exchange) separate() {
	if x.answers++; x.answers > 1 {
		x.out = append(x.out, ',')
	}
}

func (s *Server) observe(method string, took time.Duration, err error) {
	if s.config.Observe != nil {
		s.config.Observe(method, took, err != nil)
	}
}
