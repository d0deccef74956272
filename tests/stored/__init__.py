"""What users of a release may have stored, as that release pickled it.

`python -m tests.stored.make FILE`, with a release installed, writes such a file. None is ever
written again: `version_1.pickle.xz` is from the release 9d2fa2b, and `version_2.pickle.xz` from the
commit that added it. Both were made under Python 3.11.
"""
