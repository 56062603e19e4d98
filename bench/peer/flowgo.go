package main

import (
	"context"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/onflow/flow/protobuf/go/flow/execution"
	"google.golang.org/grpc"
)

const flowGoWorkers = 3

type flowGoOptions struct {
	Blocks string
	UpTo   uint64
	Folder string
	// The Execution node, for filling.
	Address string
}

// fillLikeFlowGo makes one call for each block. An Access node has the block ids already, so they cost nothing.
func fillLikeFlowGo(options flowGoOptions) {
	blocks, store := readBlocks(options.Blocks, options.UpTo), openRecords(options.Folder)
	defer store.Close()
	node := execution.NewExecutionAPIClient(dial(options.Address))
	var next, stored atomic.Int64
	var workers sync.WaitGroup
	startedAt := time.Now()
	for range flowGoWorkers {
		workers.Go(func() {
			for position := next.Add(1) - 1; position < int64(len(blocks)); position = next.Add(1) - 1 {
				stored.Add(fillBlock(store, node, blocks[position].ID[:]))
			}
		})
	}
	workers.Wait()
	report(map[string]any{"seconds": time.Since(startedAt).Seconds(), "failures": stored.Load()})
}

func fillBlock(store records, node execution.ExecutionAPIClient, blockID []byte) (stored int64) {
	if store.hasBlock(blockID) {
		return 0
	}
	request := &execution.GetTransactionErrorMessagesByBlockIDRequest{BlockId: blockID}
	var failures []failure
	for _, result := range must(node.GetTransactionErrorMessagesByBlockID(context.Background(), request)).Results {
		failures = append(failures, failure{identifier(result.TransactionId), result.Index, result.ErrorMessage})
	}
	if len(failures) > 0 {
		store.store(blockID, failures, pebble.Sync)
	}
	return int64(len(failures))
}

// serveLikeFlowGo stores the blocks, prints their size and its address, and answers until its input ends.
func serveLikeFlowGo(options flowGoOptions) {
	store := openRecords(options.Folder)
	for _, b := range readBlocks(options.Blocks, options.UpTo) {
		store.store(b.ID[:], b.Failures, pebble.NoSync)
	}
	address := serve(func(server *grpc.Server) { execution.RegisterExecutionAPIServer(server, &recordServer{store: store}) })
	report(map[string]any{"bytes": store.compactedBytes(), "address": address})
	must(io.Copy(io.Discard, os.Stdin))
}

type recordServer struct {
	execution.UnimplementedExecutionAPIServer
	store records
}

func (s *recordServer) GetTransactionErrorMessage(_ context.Context, request *execution.GetTransactionErrorMessageRequest) (*execution.GetTransactionErrorMessageResponse, error) {
	found, err := s.store.find(request.BlockId, request.TransactionId)
	return &execution.GetTransactionErrorMessageResponse{TransactionId: found.TransactionID[:], ErrorMessage: found.ErrorMessage}, err
}
