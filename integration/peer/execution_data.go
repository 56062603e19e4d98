package main

import (
	"bytes"
	"context"

	"github.com/onflow/flow/protobuf/go/flow/entities"
	"github.com/onflow/flow/protobuf/go/flow/executiondata"
)

type executionDataNode struct {
	executiondata.UnimplementedExecutionDataAPIServer
	chain *chain
}

func (n *executionDataNode) GetExecutionDataByBlockID(_ context.Context, request *executiondata.GetExecutionDataByBlockIDRequest) (*executiondata.GetExecutionDataByBlockIDResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	reply := filled(&executiondata.GetExecutionDataByBlockIDResponse{})
	reply.BlockExecutionData.BlockId = b.ID
	reply.BlockExecutionData.ChunkExecutionData = append(
		mapped(b.Collections, func(c *collection) *entities.ChunkExecutionData { return chunkOf(b, c.ID) }),
		chunkOf(b, nil),
	)
	return reply, nil
}

// Without a collection id, it is the system chunk.
func chunkOf(b *block, collectionID []byte) *entities.ChunkExecutionData {
	chunk := filled(&entities.ChunkExecutionData{})
	chunk.Collection.Transactions, chunk.Events, chunk.TransactionResults = nil, nil, nil
	for _, tx := range b.Transactions {
		if !bytes.Equal(tx.CollectionID, collectionID) {
			continue
		}
		result := filled(&entities.ExecutionDataTransactionResult{})
		result.TransactionId, result.Failed = tx.ID, tx.Error != ""
		chunk.TransactionResults = append(chunk.TransactionResults, result)
		chunk.Collection.Transactions = append(chunk.Collection.Transactions, filled(&entities.Transaction{}))
		chunk.Events = append(chunk.Events, eventsOf(tx)...)
	}
	return chunk
}
