const MOST_AT_ONCE = 256;

/**
 * Makes one call of `answerAll` for the questions of one turn of the event loop. A question never joins a
 * call that is under way, so it sees every commit that ended before it was asked.
 */
export function gathered<Question, Answer>(
  answerAll: (questions: Question[]) => Promise<Answer[]>,
): (question: Question) => Promise<Answer> {
  let open: { questions: Question[]; answers: Promise<Answer[]> } | undefined;
  return async (question) => {
    if (!open || open.questions.length >= MOST_AT_ONCE) {
      const questions: Question[] = [];
      const answers = new Promise((resolve) => setImmediate(resolve)).then(() => {
        if (open?.questions === questions) open = undefined;
        return answerAll(questions);
      });
      open = { questions, answers };
    }
    const position = open.questions.push(question) - 1;
    // There is one for each question.
    return (await open.answers)[position] as Answer;
  };
}
