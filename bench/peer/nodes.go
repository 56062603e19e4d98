package main

import (
	"context"
	"encoding/json"
	"maps"
	"os"
	"path"
	"sync"
	"time"

	"github.com/onflow/flow/protobuf/go/flow/access"
	"github.com/onflow/flow/protobuf/go/flow/execution"
	"github.com/onflow/flow/protobuf/go/flow/executiondata"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

type nodesOptions struct {
	Blocks string
	UpTo   uint64
	// How many of the last blocks are not sealed yet.
	Unsealed int
	// Before each reply, and before the first message of a subscription.
	DelayMs int
	// The Execution node refuses more calls a second than this.
	RateLimit float64
}

// runNodes prints the addresses of an Access and an Execution node. For each number that it then reads,
// it seals that many blocks, and prints the calls since the last time. It ends with its input.
func runNodes(options nodesOptions) {
	chain := newChain(readBlocks(options.Blocks, options.UpTo), options.Unsealed)
	delay := time.Duration(options.DelayMs) * time.Millisecond
	calls := &callCounts{byName: map[string]int{}}
	far := func(node string, limiter *rate.Limiter) grpc.ServerOption {
		return grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			calls.add(node, path.Base(info.FullMethod))
			isAllowed := limiter == nil || limiter.Allow()
			time.Sleep(delay)
			if !isAllowed {
				calls.add("refused")
				return nil, status.Error(codes.ResourceExhausted, "rate limit reached")
			}
			return handle(ctx, request)
		})
	}
	var limiter *rate.Limiter
	if options.RateLimit > 0 {
		limiter = rate.NewLimiter(rate.Limit(options.RateLimit), int(options.RateLimit))
	}
	report(map[string]string{
		"access": serve(func(server *grpc.Server) {
			access.RegisterAccessAPIServer(server, &accessNode{chain: chain, delay: delay})
			executiondata.RegisterExecutionDataAPIServer(server, &executionDataNode{chain: chain})
		}, far("access", nil)),
		"execution": serve(func(server *grpc.Server) {
			execution.RegisterExecutionAPIServer(server, &executionNode{chain: chain})
		}, far("execution", limiter)),
	})
	for in, count := json.NewDecoder(os.Stdin), 0; in.Decode(&count) == nil; {
		chain.seal(count)
		report(calls.take())
	}
}

type callCounts struct {
	mutex  sync.Mutex
	byName map[string]int
}

func (c *callCounts) add(names ...string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, name := range names {
		c.byName[name]++
	}
}

func (c *callCounts) take() map[string]int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	defer clear(c.byName)
	return maps.Clone(c.byName)
}
