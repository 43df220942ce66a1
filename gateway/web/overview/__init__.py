"""The first page: is the month complete, and what needs me?"""
