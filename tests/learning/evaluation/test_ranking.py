import numpy as np

from stream_engine.learning.evaluation.ranking import Queries, rank_answers


def queries(*rows):
    """Each row is a time, a role, a node and an answer."""
    return Queries(*np.array(rows).T)


def test_ranks_are_filtered_and_ties_share_their_places():
    scores = np.array([1.0, 4, 3, 2, 2, 9])
    asked = queries((7, 0, 0, 3), (5, 0, 0, 3), (5, 0, 0, 1))
    known = queries((5, 0, 0, 1), (5, 0, 0, 3), (7, 0, 0, 3), (5, 1, 0, 2))
    questions = []

    def scores_of(*question):
        questions.append(question)
        return scores

    assert rank_answers(asked, known, scores < 9, scores_of).tolist() == [3.5, 2.5, 1]
    assert questions == [(0, 0, 5), (0, 0, 7)]
    assert scores.tolist() == [1, 4, 3, 2, 2, 9]
