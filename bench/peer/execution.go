package main

import (
	"context"

	"github.com/onflow/flow/protobuf/go/flow/execution"
)

type executionNode struct {
	execution.UnimplementedExecutionAPIServer
	chain *chain
}

func (n *executionNode) GetTransactionErrorMessagesByBlockID(_ context.Context, request *execution.GetTransactionErrorMessagesByBlockIDRequest) (*execution.GetTransactionErrorMessagesResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	reply := &execution.GetTransactionErrorMessagesResponse{}
	for _, failed := range b.Failures {
		reply.Results = append(reply.Results, &execution.GetTransactionErrorMessagesResponse_Result{
			TransactionId: failed.ID[:], Index: failed.Index, ErrorMessage: failed.Text,
		})
	}
	return reply, nil
}

func (n *executionNode) GetTransactionErrorMessageByIndex(_ context.Context, request *execution.GetTransactionErrorMessageByIndexRequest) (*execution.GetTransactionErrorMessageResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	id, text := b.transactionAt(request.Index)
	return &execution.GetTransactionErrorMessageResponse{TransactionId: id, ErrorMessage: text}, nil
}
